// The SQL editor: a text area over a coloured copy of its text, with completion.

import { el, fill } from "../common/dom.js";

export const KEYWORDS = (
  "SELECT FROM WHERE GROUP ORDER LIMIT JOIN USING HAVING QUALIFY DISTINCT CALL CREATE DESCRIBE WITH AS BY ON AND OR NOT IN IS NULL " +
  "DESC ASC LEFT SEMI UNION EXCEPT ALL CASE WHEN THEN ELSE END OVER PARTITION FILTER BETWEEN LIKE TABLE INSERT INTO VALUES UPDATE SET DELETE DROP"
).split(" ");
const TOKEN =
  /(?<comment>--.*|\/\*[^]*?(?:\*\/|$))|(?<string>'(?:[^']|'')*'?)|"(?:[^"]|"")*"?|(?<number>\d[\d._]*)|(?<word>[\p{L}_][\p{L}\d_]*)|\s+|[^]/gu;
const LONGEST_COLOURED = 50000;

export const tokensOf = (text) =>
  [...text.matchAll(TOKEN)].map((found) => ({
    text: found[0],
    kind: Object.keys(found.groups).find((kind) => found.groups[kind]),
  }));

function coloured(text, procedures) {
  if (text.length > LONGEST_COLOURED) return text;
  const classOf = ({ text: word, kind }) =>
    kind !== "word"
      ? kind
      : KEYWORDS.includes(word.toUpperCase())
        ? "keyword"
        : procedures.includes(word.toLowerCase()) && "procedure";
  return tokensOf(text).map((token) =>
    classOf(token) ? el("span", { className: classOf(token) }, token.text) : token.text,
  );
}

// Tab takes the marked word and the arrows move the mark, but only while words are on offer.
function completions(area, words, onChange) {
  const list = el("p", { className: "completions", role: "listbox", "aria-label": "Completions" });
  let [offered, marked, typed] = [[], 0, ""];
  function offer(choices, mark = 0) {
    [offered, marked] = [choices, mark];
    const option = (word, i) =>
      el("span", { role: "option", "aria-selected": i === marked, onclick: () => take(word) }, word);
    fill(list, offered.map(option));
  }
  function take(word) {
    area.setRangeText(word, area.selectionStart - typed.length, area.selectionStart, "end");
    area.focus();
    offer([]);
    onChange();
  }
  area.addEventListener("input", () => {
    typed = area.value.slice(0, area.selectionStart).slice(-200).match(/\w*$/)[0].toLowerCase();
    offer(
      typed
        ? words.filter((word) => word.length > typed.length && word.toLowerCase().startsWith(typed)).slice(0, 8)
        : [],
    );
  });
  area.addEventListener("click", () => offer([]));
  area.addEventListener("keydown", (event) => {
    const move = { ArrowDown: 1, ArrowUp: offered.length - 1 }[event.key];
    if (!offered.length) return;
    if (event.key === "Tab" && !event.shiftKey) take(offered[marked]);
    else if (move !== undefined) offer(offered, (marked + move) % offered.length);
    else return offer([]);
    event.preventDefault();
  });
  return list;
}

export function sqlEditor(procedures, names) {
  const area = el("textarea", { spellcheck: false, "aria-label": "SQL", autocapitalize: "off" });
  const copy = el("pre", { "aria-hidden": true });
  const paint = () => fill(copy, coloured(area.value, procedures), "\n");
  area.addEventListener("input", paint);
  const element = el(
    "div",
    {},
    el("div", { className: "editor" }, copy, area),
    completions(area, [...KEYWORDS, ...procedures, ...names], paint),
  );
  const set = (text) => {
    area.value = text;
    paint();
  };
  return { element, area, set };
}
