// Numbers as people read them. They are written as in the SQL beside them, whatever the browser's language.

const AMOUNTS = /^(weight|amount|paid|received|held|marked|flow|total amount)$/;
const LABELS = /(^|_)(id|year|community|component|track|class)$/i;
const CENTS = new Intl.NumberFormat("en-US", { minimumFractionDigits: 2, maximumFractionDigits: 2 });
const DIGITS = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 6 });

const grouped = (text) => String(text).replace(/^-?\d+/, (whole) => whole.replace(/\B(?=(\d{3})+$)/g, ","));
const isCents = (value) => Math.abs(value * 100 - Math.round(value * 100)) <= 1e-7 * Math.abs(value);

export const isLabel = (column) => LABELS.test(column);
export const counted = (count, noun) => `${grouped(count)} ${noun}${Number(count) === 1 ? "" : "s"}`;

export function plainNumber(value) {
  const size = Math.abs(value);
  if (size && (size < 1e-6 || size >= 1e21)) return value.toExponential(3);
  if (Number.isInteger(value)) return grouped(value);
  return size >= 1000 ? CENTS.format(value) : DIGITS.format(value);
}

export const amountText = (value) => (Math.abs(value) >= 100 || isCents(value) ? CENTS.format(value) : plainNumber(value));

// One way of writing for a whole column. Decimals, huge whole numbers and NaN come as text, and keep every digit.
export function numberFormat(column, values) {
  if (isLabel(column)) return String;
  const numbers = values.filter((value) => typeof value === "number");
  const areAmounts = numbers.every(Number.isInteger)
    ? AMOUNTS.test(column) && numbers.some((value) => value >= 100)
    : numbers.every(isCents) || numbers.some((value) => Math.abs(value) >= 1000);
  return (value) => (typeof value !== "number" ? grouped(value) : areAmounts ? amountText(value) : plainNumber(value));
}
