BEGIN TRANSACTION;
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "alembic_version" VALUES('0001');
CREATE TABLE facts (
	name TEXT NOT NULL, 
	value TEXT NOT NULL, 
	PRIMARY KEY (name)
);
INSERT INTO "facts" VALUES('identity','17ce1057fc77815334abc2c24f682ebb');
CREATE TABLE jobs (
	number INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT, 
	id TEXT NOT NULL, 
	owner TEXT NOT NULL, 
	name TEXT, 
	kind TEXT NOT NULL, 
	priority INTEGER NOT NULL, 
	status TEXT NOT NULL, 
	created FLOAT NOT NULL, 
	started FLOAT, 
	finished FLOAT, 
	reduces BOOLEAN NOT NULL, 
	notes JSON NOT NULL, 
	total INTEGER NOT NULL, 
	done INTEGER NOT NULL, 
	cached INTEGER NOT NULL, 
	failed INTEGER NOT NULL, 
	seconds FLOAT NOT NULL, 
	UNIQUE (id), 
	FOREIGN KEY(owner) REFERENCES users (name)
);
INSERT INTO "jobs" VALUES(1,'3db9fcdd0d0e','owner',NULL,'solve',0,'done',1.7977384947295029163e+09,1.79773849571262812614e+09,1.79773849718560457225e+09,0,'[]',1,1,0,0,1.45010017399999924236e+00);
CREATE TABLE layouts (
	job INTEGER NOT NULL, 
	sweep JSON NOT NULL, 
	layout TEXT NOT NULL, 
	PRIMARY KEY (job), 
	FOREIGN KEY(job) REFERENCES jobs (number) ON DELETE CASCADE
);
INSERT INTO "layouts" VALUES(1,'["packing_fraction"]','{"coords":{"packing_fraction":{"dims":["packing_fraction"],"shape":[1],"dtype":"float64","attrs":{"long_name":"packing fraction","units":"1"},"values":[0.5]},"v0":{"dims":[],"shape":[],"dtype":"float64","attrs":{"long_name":"self-propulsion speed","units":"D_t/σ"},"values":0.0},"D_r":{"dims":[],"shape":[],"dtype":"float64","attrs":{"long_name":"rotational diffusion coefficient","units":"D_t/σ²"},"values":1.0},"tracer_v0":{"dims":[],"shape":[],"dtype":"float64","attrs":{"long_name":"tracer''s self-propulsion speed","units":"D_t/σ"},"values":0.0},"tracer_D_r":{"dims":[],"shape":[],"dtype":"float64","attrs":{"long_name":"tracer''s rotational diffusion coefficient","units":"D_t/σ²"},"values":1.0},"tracer_D_t":{"dims":[],"shape":[],"dtype":"float64","attrs":{"long_name":"tracer''s translational diffusion coefficient","units":"D_t"},"values":1.0},"q":{"dims":["q"],"shape":[1],"dtype":"float64","attrs":{"long_name":"wave number","units":"1/σ"},"values":[7.5]},"t":{"dims":["t"],"shape":[42],"dtype":"float64","attrs":{"long_name":"time","units":"σ²/D_t"},"values":[0.0,1e-6,1.1220184543e-6,1.25892541179e-6,1.41253754462e-6,1.58489319246e-6,1.77827941004e-6,1.99526231497e-6,2.23872113857e-6,2.51188643151e-6,2.81838293126e-6,3.16227766017e-6,3.54813389234e-6,3.98107170553e-6,4.46683592151e-6,5.01187233627e-6,5.6234132519e-6,6.3095734448e-6,7.07945784384e-6,7.94328234724e-6,8.91250938134e-6,0.00001,0.000011220184543,0.0000125892541179,0.0000141253754462,0.0000158489319246,0.0000177827941004,0.0000199526231497,0.0000223872113857,0.0000251188643151,0.0000281838293126,0.0000316227766017,0.0000354813389234,0.0000398107170553,0.0000446683592151,0.0000501187233627,0.000056234132519,0.000063095734448,0.0000707945784384,0.0000794328234724,0.0000891250938134,0.0001]},"l":{"dims":["l"],"shape":[3],"dtype":"int64","attrs":{"long_name":"angular index at time 0","units":"1"},"values":[-1,0,1]},"lp":{"dims":["lp"],"shape":[3],"dtype":"int64","attrs":{"long_name":"angular index at time t","units":"1"},"values":[-1,0,1]}},"variables":{"collective":{"dims":["packing_fraction","q","t","l","lp"],"shape":[1,1,42,3,3],"dtype":"complex128","attrs":{"long_name":"collective correlator","units":"1"}},"tagged":{"dims":["packing_fraction","q","t","l","lp"],"shape":[1,1,42,3,3],"dtype":"complex128","attrs":{"long_name":"tagged-particle correlator","units":"1"}},"msd":{"dims":["packing_fraction","t"],"shape":[1,42],"dtype":"float64","attrs":{"long_name":"mean-squared displacement","units":"σ²"}},"structure_factor":{"dims":["packing_fraction","q"],"shape":[1,1],"dtype":"float64","attrs":{"long_name":"static structure factor","units":"1"}},"tau_collective":{"dims":["packing_fraction","q"],"shape":[1,1],"dtype":"float64","attrs":{"long_name":"collective relaxation time","units":"σ²/D_t"}},"tau_tagged":{"dims":["packing_fraction","q"],"shape":[1,1],"dtype":"float64","attrs":{"long_name":"tagged-particle relaxation time","units":"σ²/D_t"}},"f_collective":{"dims":["packing_fraction","q","l","lp"],"shape":[1,1,3,3],"dtype":"complex128","attrs":{"long_name":"long-time limit of the collective correlator","units":"1"}},"f_tagged":{"dims":["packing_fraction","q","l","lp"],"shape":[1,1,3,3],"dtype":"complex128","attrs":{"long_name":"long-time limit of the tagged-particle correlator","units":"1"}},"diffusion":{"dims":["packing_fraction"],"shape":[1],"dtype":"float64","attrs":{"long_name":"long-time diffusion coefficient","units":"D_t"}},"state":{"dims":["packing_fraction"],"shape":[1],"dtype":"str","attrs":{"long_name":"state","units":"1"}}},"attrs":{"kind":"solve","spec":"{\"kind\":\"solve\",\"name\":null,\"host\":{\"v0\":0.0,\"D_r\":1.0,\"packing_fraction\":[0.5]},\"tracer\":{\"v0\":null,\"D_r\":null,\"D_t\":1.0},\"q\":[7.5],\"t_max\":0.0001,\"closure\":\"published\",\"structure\":{\"model\":\"fmt\",\"table\":null,\"simulation\":null,\"tracer_table\":null},\"numerics\":{\"L\":1,\"q_max\":40.0,\"nodes\":null,\"block_steps\":null},\"calibration\":null}","abpmct_version":"0.1.0","library_versions":"{\"numpy\": \"2.4.6\", \"scipy\": \"1.17.1\", \"numba\": \"0.68.1\", \"xarray\": \"2026.9.0\"}","numerics_version":1,"format_version":1,"warnings":[]}}');
CREATE TABLE points (
	job INTEGER NOT NULL, 
	point INTEGER NOT NULL, 
	label TEXT NOT NULL, 
	packing_fraction FLOAT, 
	v0 FLOAT, 
	"D_r" FLOAT, 
	tracer_v0 FLOAT, 
	"tracer_D_r" FLOAT, 
	"tracer_D_t" FLOAT, 
	PRIMARY KEY (job, point), 
	FOREIGN KEY(job) REFERENCES jobs (number) ON DELETE CASCADE
)
 WITHOUT ROWID

;
INSERT INTO "points" VALUES(1,0,'packing_fraction = 0.5',0.5,0.0,1.0,0.0,1.0,1.0);
CREATE TABLE results (
	"key" TEXT NOT NULL, 
	warnings JSON, 
	summary JSON NOT NULL, 
	PRIMARY KEY ("key")
);
INSERT INTO "results" VALUES('4b2cdbf08bef76b80a879f50e6771ff1a9be25f4a6e8adb5036d7d827331e6c4','["The solution had neither decayed nor arrested by t_max = 0.0001, so its long-time limits, diffusion and any later \u03c4 are NaN. Raise t_max to get them."]','{"scalars": {"diffusion": "NaN", "state": "undecided"}, "q": [7.5], "tau_tagged": ["NaN"], "tau_collective": ["NaN"]}');
CREATE TABLE steps (
	job INTEGER NOT NULL, 
	point INTEGER NOT NULL, 
	part INTEGER NOT NULL, 
	"key" TEXT NOT NULL, 
	state TEXT NOT NULL, 
	error TEXT, 
	warnings JSON, 
	PRIMARY KEY (job, point, part), 
	FOREIGN KEY(job) REFERENCES jobs (number) ON DELETE CASCADE
);
INSERT INTO "steps" VALUES(1,0,0,'4b2cdbf08bef76b80a879f50e6771ff1a9be25f4a6e8adb5036d7d827331e6c4','done',NULL,'["The solution had neither decayed nor arrested by t_max = 0.0001, so its long-time limits, diffusion and any later \u03c4 are NaN. Raise t_max to get them."]');
CREATE TABLE tokens (
	id INTEGER NOT NULL, 
	user TEXT NOT NULL, 
	hash TEXT NOT NULL, 
	created FLOAT NOT NULL, 
	revoked FLOAT, 
	PRIMARY KEY (id), 
	FOREIGN KEY(user) REFERENCES users (name), 
	UNIQUE (hash)
);
CREATE TABLE users (
	name TEXT NOT NULL, 
	admin BOOLEAN NOT NULL, 
	PRIMARY KEY (name)
);
INSERT INTO "users" VALUES('owner',1);
CREATE INDEX ix_jobs_status ON jobs (status);
CREATE INDEX points_by_state ON points (packing_fraction, v0, "D_r", tracer_v0, "tracer_D_r", "tracer_D_t", job, point);
CREATE INDEX steps_by_state ON steps (job, state, point, part);
CREATE INDEX ix_steps_key ON steps ("key");
CREATE INDEX steps_with_warnings ON steps (job, point) WHERE warnings IS NOT NULL;
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('jobs',1);
COMMIT;
