CREATE TABLE effectful_index_schema (version INTEGER NOT NULL);
CREATE TABLE effectful_due (run TEXT PRIMARY KEY, queue TEXT NOT NULL, at REAL NOT NULL) WITHOUT ROWID;
CREATE INDEX effectful_due_at ON effectful_due (queue, at);
CREATE TABLE effectful_labels (run TEXT, label TEXT, PRIMARY KEY (run, label)) WITHOUT ROWID;
CREATE INDEX effectful_labels_label ON effectful_labels (label, run);
CREATE TRIGGER effectful_unindex AFTER DELETE ON effectful_runs BEGIN
    DELETE FROM effectful_due WHERE run = old.id;
    DELETE FROM effectful_labels WHERE run = old.id;
END;

INSERT INTO effectful_index_schema VALUES (1);
INSERT INTO effectful_due VALUES ('live', 'q', 946684800.0);
INSERT INTO effectful_labels VALUES ('live', 'a'), ('live', 'b'), ('dead', 'a');
