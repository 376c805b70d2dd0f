// SQL in which values travel as parameters, and are written out only for the reader.

const literal = (value) =>
  Array.isArray(value)
    ? `[${value.map(literal).join(", ")}]`
    : typeof value === "string"
      ? `'${value.replaceAll("'", "''")}'`
      : String(value);

class Query {
  // A piece is SQL, or an object with a value.
  constructor(pieces) {
    this.pieces = pieces;
  }

  get shown() {
    return this.pieces.map((piece) => (typeof piece === "string" ? piece : literal(piece.value))).join("");
  }

  get request() {
    const parameters = [];
    const query = this.pieces
      .map((piece) => (typeof piece === "string" ? piece : `$${parameters.push(piece.value)}`))
      .join("");
    return { query, parameters };
  }
}

export const raw = (text) => new Query([text]);
export const quoted = (text) => raw(`"${text.replaceAll('"', '""')}"`);
export const joined = (queries, between) =>
  new Query(queries.flatMap((one, at) => (at ? [between, ...one.pieces] : one.pieces)));

export function sql(texts, ...values) {
  const piecesOf = (value) => (value instanceof Query ? value.pieces : [{ value }]);
  return new Query(
    texts.flatMap((text, at) => [text.replace(/\n +/g, "\n"), ...(at < values.length ? piecesOf(values[at]) : [])]),
  );
}

export const among = (values) => sql`(SELECT unnest(${values}::VARCHAR[]))`;

// A procedure's call. Arguments without a value are left out.
export function call(procedure, graph, given) {
  const named = Object.entries(given).filter(([, value]) => value !== undefined && value !== null);
  return sql`${raw(procedure)}(${joined([sql`${graph}`, ...named.map(([name, value]) => sql`${raw(name)} := ${value}`)], ", ")})`;
}
