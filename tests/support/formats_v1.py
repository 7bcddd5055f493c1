"""The gateway's databases as version 1 wrote them. Never edit these: such files exist in the field."""

OUTBOX = """
CREATE TABLE reports (
    position INTEGER PRIMARY KEY AUTOINCREMENT,
    report_id TEXT NOT NULL UNIQUE,
    revision INTEGER NOT NULL,
    queued_ns INTEGER NOT NULL,
    refusal TEXT,
    body BLOB NOT NULL
);
CREATE INDEX reports_by_refusal ON reports (refusal);
INSERT INTO reports VALUES (7, 'a', 3, 1700000000000000000, NULL, X'0a01611003');
INSERT INTO reports VALUES (9, 'b', 1, 1700000001000000000, 'No such bay.', X'0a01621001');
PRAGMA user_version = 1;
"""

SEEN_RECORDS = """
CREATE TABLE done (name BLOB PRIMARY KEY, signature TEXT NOT NULL) WITHOUT ROWID;
CREATE TABLE sent (report_id TEXT, revision INTEGER, PRIMARY KEY (report_id, revision)) WITHOUT ROWID;
INSERT INTO done VALUES (CAST('/drop/a' AS BLOB), '[(''a.cfg'', 1, 2)]'), (CAST('relay' AS BLOB), 'contacted');
INSERT INTO sent VALUES ('a', 3);
PRAGMA user_version = 1;
"""
