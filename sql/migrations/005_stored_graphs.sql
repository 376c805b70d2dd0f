-- Attribute values as their files wrote them, where the stored value is written otherwise: 1.10 for 1.1, NA for NULL.
-- They come back if the column has to become text.
CREATE TABLE graphdb_written_values (
    graph VARCHAR NOT NULL,
    kind VARCHAR NOT NULL,      -- records or nodes
    column_name VARCHAR NOT NULL,
    row_key UBIGINT NOT NULL,   -- from the MD5 of the node, or of the record's ends, time and weight
    value VARCHAR,              -- the stored value, as text
    written VARCHAR NOT NULL
);

-- For the rows that a graph or a result table held at this upgrade: their checksum, and the one of earlier formats.
CREATE TABLE graphdb_former_checksums (
    owner VARCHAR NOT NULL,
    checksum VARCHAR NOT NULL,
    former VARCHAR NOT NULL
);
