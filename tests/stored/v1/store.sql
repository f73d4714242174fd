BEGIN TRANSACTION;
CREATE TABLE cage_log (
	position INTEGER NOT NULL, 
	id TEXT NOT NULL, 
	time DOUBLE NOT NULL, 
	action TEXT, 
	thread TEXT, 
	"key" TEXT, 
	verdict TEXT, 
	reason TEXT, 
	outcome TEXT, 
	gate TEXT, 
	is_unsettled BOOLEAN NOT NULL, 
	body TEXT NOT NULL, 
	PRIMARY KEY (position), 
	UNIQUE (id)
);
INSERT INTO "cage_log" VALUES(1,'4f46926b2b2ebd6e',1.7977524725296001434e+09,'approve_transaction','run:13e5383e81a20c59','paid','allow','certified','done','6a03c08044798651',0,'{"id": "4f46926b2b2ebd6e", "time": 1797752472.5296001, "thread": "run:13e5383e81a20c59", "action": "approve_transaction", "verdict": "allow", "reason": "certified", "outcome": "done", "gate": "6a03c08044798651", "key": "paid", "call_id": null, "category": "R", "certificate": "policy", "backend": "exact", "budget": {"swaps": 1, "epsilon": 0.1, "norm": "l2"}, "record": {"source": "credit_check", "risk_score": 0.1}, "other_records": null, "args": {"transaction_id": "paid", "amount": 100}, "counterexample": null, "problem": null, "shadow": false, "review": null, "note": null, "settled_at": null, "label": null, "claim": "e68863b663cf16bda507caaee65d0ffe"}');
INSERT INTO "cage_log" VALUES(2,'f400ab60762f0349',1.79775247256526088716e+09,'approve_transaction','run:a61a06a53e62583e','gap','review','joint_gap','refused','6a03c08044798651',0,'{"id": "f400ab60762f0349", "time": 1797752472.565261, "thread": "run:a61a06a53e62583e", "action": "approve_transaction", "verdict": "review", "reason": "joint_gap", "outcome": "refused", "gate": "6a03c08044798651", "key": "gap", "call_id": null, "category": "C", "certificate": "policy", "backend": "exact", "budget": {"swaps": 1, "epsilon": 0.1, "norm": "l2"}, "record": {"source": "credit_check", "risk_score": 0.46}, "other_records": null, "args": {"transaction_id": "gap", "amount": 100}, "counterexample": {"source": "sanctions_screen", "risk_score": 0.56}, "problem": null, "shadow": false, "review": null, "note": null, "settled_at": null, "label": null, "claim": null}');
INSERT INTO "cage_log" VALUES(3,'ce916be2eeb840cc',1.79775247256807661063e+09,'approve_transaction','run:68377df1438eeffa','timeout','allow','certified','unknown','6a03c08044798651',1,'{"id": "ce916be2eeb840cc", "time": 1797752472.5680766, "thread": "run:68377df1438eeffa", "action": "approve_transaction", "verdict": "allow", "reason": "certified", "outcome": "unknown", "gate": "6a03c08044798651", "key": "timeout", "call_id": null, "category": "R", "certificate": "policy", "backend": "exact", "budget": {"swaps": 1, "epsilon": 0.1, "norm": "l2"}, "record": {"source": "credit_check", "risk_score": 0.1}, "other_records": null, "args": {"transaction_id": "timeout", "amount": 100}, "counterexample": null, "problem": null, "shadow": false, "review": null, "note": null, "settled_at": null, "label": null, "claim": "8ce933d840b58679ec425b532f6ad014"}');
CREATE TABLE cage_state (
	kind TEXT NOT NULL, 
	owner TEXT NOT NULL, 
	name TEXT NOT NULL, 
	value TEXT NOT NULL, 
	written DOUBLE NOT NULL, 
	expires DOUBLE, 
	PRIMARY KEY (kind, owner, name)
);
INSERT INTO "cage_state" VALUES('thread','run:13e5383e81a20c59','c85465d7dc26fbce:paid','{"entries": [{"tool": "screen_transaction", "values": {"source": "credit_check", "risk_score": 0.1}, "problem": null, "as_of": 1797752472.5113013, "finished": 1797752472.5113227, "used": {}}], "calls": []}',1.79775247252507901184e+09,NULL);
INSERT INTO "cage_state" VALUES('claim','e68863b663cf16bda507caaee65d0ffe','','{"open": {}, "used_until": 4942712472.551319}',1.79775247255185246465e+09,4.94271247255131912241e+09);
INSERT INTO "cage_state" VALUES('limit','all:''approve_transaction'':','args.amount:','{"": [1797752472.5680766, "200"]}',1.79775247256863665579e+09,NULL);
INSERT INTO "cage_state" VALUES('thread','run:a61a06a53e62583e','c85465d7dc26fbce:gap','{"entries": [{"tool": "screen_transaction", "values": {"source": "credit_check", "risk_score": 0.46}, "problem": null, "as_of": 1797752472.5611625, "finished": 1797752472.5611804, "used": {}}], "calls": []}',1.79775247256164813036e+09,NULL);
INSERT INTO "cage_state" VALUES('thread','run:68377df1438eeffa','c85465d7dc26fbce:timeout','{"entries": [{"tool": "screen_transaction", "values": {"source": "credit_check", "risk_score": 0.1}, "problem": null, "as_of": 1797752472.5668604, "finished": 1797752472.5668795, "used": {}}], "calls": []}',1.79775247256719207761e+09,NULL);
INSERT INTO "cage_state" VALUES('claim','8ce933d840b58679ec425b532f6ad014','','{"open": {"ce916be2eeb840cc": {"is_unknown": true, "window": 3144960000.0, "owner": "approve_transaction", "dossier": null, "call": null, "review": null, "shares": [[["limit", "all:''approve_transaction'':"], "args.amount:", null, "", "100"]]}}, "used_until": 0.0}',1.79775247256978607177e+09,NULL);
CREATE TABLE cage_version (
	version INTEGER NOT NULL, 
	PRIMARY KEY (version)
);
INSERT INTO "cage_version" VALUES(1);
CREATE INDEX ix_cage_log_outcome ON cage_log (outcome);
COMMIT;
