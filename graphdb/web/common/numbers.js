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
  if (size && (size < 1e-4 || size >= 1e21)) return value.toExponential(2);
  if (Number.isInteger(value)) return grouped(value);
  return size >= 1000 ? CENTS.format(value) : DIGITS.format(value);
}

export const amountText = (value) =>
  Math.abs(value) >= 1 || isCents(value) ? CENTS.format(value) : plainNumber(value);

// Six digits of the largest, so that the points line up. A value that would all but vanish keeps its own digits.
function withEqualDecimals(numbers) {
  const largest = numbers.reduce((most, value) => Math.max(most, Math.abs(value)), 0);
  if (numbers.every(Number.isInteger) || largest < 1e-4) return plainNumber;
  const most = 5 - Math.floor(Math.log10(largest));
  let decimals = 1;
  while (decimals < most && numbers.some((value) => Math.abs(value - value.toFixed(decimals)) > 1e-12)) decimals++;
  return (value) => (value && Math.abs(value) < 10 ** (1 - most) ? plainNumber(value) : value.toFixed(decimals));
}

// One way of writing for a whole column. Decimals, huge whole numbers and NaN come as text, and keep every digit.
export function numberFormat(column, values) {
  if (isLabel(column)) return String;
  const numbers = values.filter((value) => typeof value === "number");
  const areAmounts = numbers.every(Number.isInteger)
    ? AMOUNTS.test(column) && (column !== "weight" || numbers.some((value) => value >= 100))
    : (AMOUNTS.test(column) && column !== "weight") ||
      numbers.every(isCents) ||
      numbers.some((value) => Math.abs(value) >= 1000);
  const written = areAmounts ? amountText : withEqualDecimals(numbers);
  return (value) => (typeof value === "number" ? written(value) : grouped(value));
}
