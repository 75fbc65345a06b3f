CREATE TABLE effectful_index_schema (version integer PRIMARY KEY);
CREATE TABLE effectful_due (
    run text COLLATE "C" PRIMARY KEY REFERENCES effectful_runs ON DELETE CASCADE,
    queue text COLLATE "C" NOT NULL,
    at timestamptz NOT NULL
);
CREATE INDEX effectful_due_at ON effectful_due (queue, at);
CREATE TABLE effectful_labels (
    label text COLLATE "C",
    run text COLLATE "C" REFERENCES effectful_runs ON DELETE CASCADE,
    PRIMARY KEY (label, run)
);
CREATE INDEX effectful_labels_run ON effectful_labels USING hash (run);

INSERT INTO effectful_index_schema VALUES (1);
INSERT INTO effectful_due VALUES ('live', 'q', '2000-01-01 00:00+00');
INSERT INTO effectful_labels VALUES ('a', 'live'), ('b', 'live'), ('a', 'dead');
