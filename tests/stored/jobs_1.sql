-- A job store as schema version 1 wrote it. Never edit this; add a file for each new version.
BEGIN TRANSACTION;
CREATE TABLE jobs (
            id TEXT PRIMARY KEY, owner TEXT NOT NULL, idempotency_key TEXT, fingerprint TEXT NOT NULL,
            kind TEXT NOT NULL, format TEXT NOT NULL, submitted REAL NOT NULL, finished REAL,
            status TEXT NOT NULL DEFAULT 'queued', attempts INTEGER NOT NULL DEFAULT 0, progress REAL,
            estimates TEXT NOT NULL DEFAULT '[]', detail TEXT NOT NULL DEFAULT '[]', http_status INTEGER,
            headers TEXT NOT NULL DEFAULT '{}', UNIQUE (owner, idempotency_key));
INSERT INTO "jobs" VALUES('a95575d9a954fd70663b558d','',NULL,'3ca13549908efb1983839626f7948d648f074a572406442bd67dc0cf24403d73','price','json',1.79776795709864807126e+09,NULL,'queued',0,NULL,'[]','[]',NULL,'{}');
CREATE TABLE requests (job TEXT PRIMARY KEY REFERENCES jobs ON DELETE CASCADE, request TEXT NOT NULL);
INSERT INTO "requests" VALUES('a95575d9a954fd70663b558d','{"document": {"model": {"type": "ho_lee", "volatility": 0}, "market": {"curve": {"type": "flat", "rate": 0.03, "compounding": "annual"}}, "trades": [{"type": "zero_bond", "maturity": "2Y"}], "method": {"seed": 207095932925698}}, "warnings": [], "places": [[["trades", 0], "trades file, row 2"], [["trades", 0, "type"], "trades file, row 2, column ''type''"], [["trades", 0, "maturity"], "trades file, row 2, column ''maturity''"]]}');
CREATE INDEX jobs_by_owner ON jobs (owner, submitted);
CREATE INDEX jobs_by_status ON jobs (status, submitted);
COMMIT;
PRAGMA user_version = 1;
