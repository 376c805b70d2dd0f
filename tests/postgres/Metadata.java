import java.math.BigDecimal;
import java.sql.*;
import java.util.*;

/** Prints what the JDBC driver makes of a server, a line for each question. */
public class Metadata {
    static void show(String label, ResultSet rows, String... columns) throws SQLException {
        List<String> found = new ArrayList<>();
        while (rows.next()) {
            List<String> values = new ArrayList<>();
            for (String column : columns) values.add(rows.getString(column));
            found.add(String.join(":", values));
        }
        System.out.println(label + "=" + String.join(",", found));
    }

    public static void main(String[] arguments) throws Exception {
        try (Connection connection = DriverManager.getConnection(arguments[0], "analyst", arguments[1])) {
            DatabaseMetaData about = connection.getMetaData();
            show("catalogs", about.getCatalogs(), "TABLE_CAT");
            show("schemas", about.getSchemas(), "TABLE_SCHEM");
            show("tables", about.getTables(null, "main", "ban%", new String[] {"TABLE"}), "TABLE_NAME", "REMARKS");
            show("views", about.getTables(null, "main", "cheap", null), "TABLE_NAME", "TABLE_TYPE");
            show("columns", about.getColumns(null, "main", "banks", "%"), "COLUMN_NAME", "TYPE_NAME", "IS_NULLABLE");
            show("keys", about.getPrimaryKeys(null, "main", "banks"), "COLUMN_NAME", "KEY_SEQ");
            show("imported", about.getImportedKeys(null, "main", "accounts"), "FKCOLUMN_NAME", "PKTABLE_NAME");
            show("exported", about.getExportedKeys(null, "main", "banks"), "FKTABLE_NAME");
            show("indexes", about.getIndexInfo(null, "main", "accounts", false, true), "COLUMN_NAME");
            show("types", about.getTypeInfo(), "TYPE_NAME");
            show("functions", about.getFunctions(null, null, "pagerank"), "FUNCTION_NAME");
            show("arguments", about.getFunctionColumns(null, null, "kcore", "%"), "COLUMN_NAME");
            show("procedures", about.getProcedures(null, null, "%"), "PROCEDURE_NAME");
            show("privileges", about.getTablePrivileges(null, "main", "banks"), "TABLE_NAME");
            show("identifier", about.getBestRowIdentifier(null, "main", "banks", 0, false), "COLUMN_NAME");
            show("own_types", about.getUDTs(null, null, "%", null), "TYPE_NAME");
            System.out.println("words=" + about.getSQLKeywords().contains("pivot") + about.getMaxColumnNameLength());
            System.out.println("session=" + connection.getSchema() + connection.getTransactionIsolation());

            connection.setAutoCommit(false);
            connection.createStatement().execute("CREATE TEMP TABLE paid (n INTEGER, amount DECIMAL(9, 2), day DATE, seen TIMESTAMP)");
            PreparedStatement insert = connection.prepareStatement("INSERT INTO paid VALUES (?, ?, ?, ?)");
            for (int n = 0; n < 10; n++) {
                insert.setInt(1, n);
                insert.setBigDecimal(2, new BigDecimal("1.25"));
                insert.setDate(3, java.sql.Date.valueOf("2024-02-29"));
                insert.setTimestamp(4, Timestamp.valueOf("2024-02-29 00:30:00.5"));
                insert.addBatch();
            }
            System.out.println("batch=" + Arrays.stream(insert.executeBatch()).sum());
            connection.commit();
            PreparedStatement select = connection.prepareStatement("SELECT * FROM paid WHERE n < ? AND day = ? AND seen = ? ORDER BY n");
            select.setFetchSize(2);
            for (int round = 0; round < 7; round++) { // from the fifth on it is prepared on the server, and binary
                select.setLong(1, 3);
                select.setDate(2, java.sql.Date.valueOf("2024-02-29"));
                select.setTimestamp(3, Timestamp.valueOf("2024-02-29 00:30:00.5"));
                show("round" + round, select.executeQuery(), "n", "amount", "day", "seen");
            }
            PreparedStatement top = connection.prepareStatement("SELECT node FROM pagerank(?, damping := ?) ORDER BY score DESC LIMIT 2");
            top.setString(1, "karate");
            top.setDouble(2, 0.85);
            System.out.println("described=" + top.getMetaData().getColumnTypeName(1));
            show("top", top.executeQuery(), "node");
        }
    }
}
