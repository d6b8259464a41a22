-- Short rows of numbers and text, with an index.
CREATE TABLE orders(id INTEGER PRIMARY KEY, placed TEXT, email TEXT, state TEXT, price REAL);
CREATE INDEX by_email ON orders(email);
WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 500000)
INSERT INTO orders
SELECT i, datetime(1700000000 + i * 37, 'unixepoch'), printf('user%d@example.org', i * i % 99991),
    CASE i * i % 7 WHEN 0 THEN 'returned' WHEN 1 THEN 'paid' ELSE 'shipped' END, i * i % 9973 / 100.0
FROM n;
