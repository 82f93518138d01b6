BEGIN TRANSACTION;
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "alembic_version" VALUES('0002');
CREATE TABLE condemned (
	"key" TEXT NOT NULL, 
	PRIMARY KEY ("key")
);
CREATE TABLE facts (
	name TEXT NOT NULL, 
	value TEXT NOT NULL, 
	PRIMARY KEY (name)
);
INSERT INTO "facts" VALUES('identity','e1df73da619d46a8a216d945927b1390');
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
	seconds FLOAT NOT NULL, settings JSON DEFAULT '{}' NOT NULL, left_over TEXT, request_key TEXT, request_hash TEXT, 
	UNIQUE (id), 
	FOREIGN KEY(owner) REFERENCES users (name)
);
INSERT INTO "jobs" VALUES(1,'54624b00eb81','owner','several','solve',0,'done',1.7978549258297166824e+09,1.79785493206812858578e+09,1.79785493565540027615e+09,0,'["q_max = 20 is too low for disks of diameter 0.25: it cuts their structure off at q d = 5, which makes them too fast. Raise numerics.q_max to 80 or more; 160 treats them as the paper treats its disks."]',2,2,0,0,3.4968313179999768181e+00,'{"q": [7.5], "t_max": 0.0001, "closure": "published", "structure": {"model": "fmt"}, "particles": {"size_std": 0.0, "classes": 3}, "numerics": {"L": 0, "q_max": 20.0, "order": 2}, "numerics_version": 2}',NULL,'254efaf9c20dd2e0bf257ccb87b604a0','a026d4388499b49dc6cb26e2a7e97657315b4e7f404addd8c9f117f292d12dfb 0');
INSERT INTO "jobs" VALUES(2,'5d2195ceb730','owner','one','solve',0,'done',1.79785493739141702656e+09,1.79785493743280649185e+09,1.79785493748209953311e+09,0,'[]',1,1,0,0,3.02931680000710912281e-02,'{"q": [7.5], "t_max": 0.0001, "closure": "published", "structure": {"model": "fmt"}, "particles": {"size_std": 0.0, "classes": 3}, "numerics": {"L": 0, "q_max": 40.0, "order": 2}, "numerics_version": 2}',NULL,'0abd264dfa6b30e0978f8c0a5492121d','657231cc2fd54d104e42d2cd9b968be1eae769cf1e9d4ab2864afde26f9abdb8 0');
INSERT INTO "jobs" VALUES(3,'b87bb5685f8c','owner','none','free',0,'done',1.79785493791691613194e+09,1.79785493797707962996e+09,1.7978549384487354755e+09,0,'[]',1,1,0,0,4.31212351999874954344e-01,'{"q": [7.5], "t_max": 0.0001, "method": "matrix", "numerics": {"L": 1, "l_max": 1}, "numerics_version": 1}',NULL,'012e13d97f65609d1c890e07c28d57f1','f67a028e510720b217d08dc23ccfc510016be0c906c62c3ae8c96a44dc95fa0f 0');
CREATE TABLE layouts (
	job INTEGER NOT NULL, 
	sweep JSON NOT NULL, 
	layout TEXT NOT NULL, 
	PRIMARY KEY (job), 
	FOREIGN KEY(job) REFERENCES jobs (number) ON DELETE CASCADE
);
INSERT INTO "layouts" VALUES(1,'["packing_fraction"]','{"coords":{"packing_fraction":{"dims":["packing_fraction"],"shape":[2],"dtype":"float64","attrs":{"long_name":"packing fraction","units":"1"},"values":[0.3,0.5]},"v0":{"dims":[],"shape":[],"dtype":"float64","attrs":{"long_name":"self-propulsion speed","units":"D_t/σ"},"values":0.0},"D_r":{"dims":[],"shape":[],"dtype":"float64","attrs":{"long_name":"rotational diffusion coefficient","units":"D_t/σ²"},"values":1.0},"tracer_v0":{"dims":[],"shape":[],"dtype":"float64","attrs":{"long_name":"tracer''s self-propulsion speed","units":"D_t/σ"},"values":0.0},"tracer_D_r":{"dims":[],"shape":[],"dtype":"float64","attrs":{"long_name":"tracer''s rotational diffusion coefficient","units":"D_t/σ²"},"values":1.0},"tracer_D_t":{"dims":[],"shape":[],"dtype":"float64","attrs":{"long_name":"tracer''s translational diffusion coefficient","units":"D_t"},"values":1.0},"tracer_diameter":{"dims":[],"shape":[],"dtype":"float64","attrs":{"long_name":"tracer''s diameter","units":"σ"},"values":0.25},"q":{"dims":["q"],"shape":[1],"dtype":"float64","attrs":{"long_name":"wave number","units":"1/σ"},"values":[7.5]},"t":{"dims":["t"],"shape":[42],"dtype":"float64","attrs":{"long_name":"time","units":"σ²/D_t"},"values":[0.0,1e-6,1.1220184543e-6,1.25892541179e-6,1.41253754462e-6,1.58489319246e-6,1.77827941004e-6,1.99526231497e-6,2.23872113857e-6,2.51188643151e-6,2.81838293126e-6,3.16227766017e-6,3.54813389234e-6,3.98107170553e-6,4.46683592151e-6,5.01187233627e-6,5.6234132519e-6,6.3095734448e-6,7.07945784384e-6,7.94328234724e-6,8.91250938134e-6,0.00001,0.000011220184543,0.0000125892541179,0.0000141253754462,0.0000158489319246,0.0000177827941004,0.0000199526231497,0.0000223872113857,0.0000251188643151,0.0000281838293126,0.0000316227766017,0.0000354813389234,0.0000398107170553,0.0000446683592151,0.0000501187233627,0.000056234132519,0.000063095734448,0.0000707945784384,0.0000794328234724,0.0000891250938134,0.0001]},"l":{"dims":["l"],"shape":[1],"dtype":"int64","attrs":{"long_name":"angular index at time 0","units":"1"},"values":[0]},"lp":{"dims":["lp"],"shape":[1],"dtype":"int64","attrs":{"long_name":"angular index at time t","units":"1"},"values":[0]}},"variables":{"collective":{"dims":["packing_fraction","q","t","l","lp"],"shape":[2,1,42,1,1],"dtype":"complex128","attrs":{"long_name":"collective correlator","units":"1"}},"tagged":{"dims":["packing_fraction","q","t","l","lp"],"shape":[2,1,42,1,1],"dtype":"complex128","attrs":{"long_name":"tagged-particle correlator","units":"1"}},"msd":{"dims":["packing_fraction","t"],"shape":[2,42],"dtype":"float64","attrs":{"long_name":"mean-squared displacement","units":"σ²"}},"structure_factor":{"dims":["packing_fraction","q"],"shape":[2,1],"dtype":"float64","attrs":{"long_name":"static structure factor","units":"1"}},"tau_collective":{"dims":["packing_fraction","q"],"shape":[2,1],"dtype":"float64","attrs":{"long_name":"collective relaxation time","units":"σ²/D_t"}},"tau_tagged":{"dims":["packing_fraction","q"],"shape":[2,1],"dtype":"float64","attrs":{"long_name":"tagged-particle relaxation time","units":"σ²/D_t"}},"f_collective":{"dims":["packing_fraction","q","l","lp"],"shape":[2,1,1,1],"dtype":"complex128","attrs":{"long_name":"long-time limit of the collective correlator","units":"1"}},"f_tagged":{"dims":["packing_fraction","q","l","lp"],"shape":[2,1,1,1],"dtype":"complex128","attrs":{"long_name":"long-time limit of the tagged-particle correlator","units":"1"}},"diffusion":{"dims":["packing_fraction"],"shape":[2],"dtype":"float64","attrs":{"long_name":"long-time diffusion coefficient","units":"D_t"}},"swim_velocity":{"dims":["packing_fraction"],"shape":[2],"dtype":"float64","attrs":{"long_name":"tracer''s mean velocity along its orientation","units":"D_t/σ"}},"shear_modulus":{"dims":["packing_fraction","t"],"shape":[2,42],"dtype":"float64","attrs":{"long_name":"shear modulus","units":"kT/σ²"}},"viscosity":{"dims":["packing_fraction"],"shape":[2],"dtype":"float64","attrs":{"long_name":"shear viscosity","units":"kT/D_t"}},"state":{"dims":["packing_fraction"],"shape":[2],"dtype":"str","attrs":{"long_name":"state","units":"1"}}},"attrs":{"kind":"solve","spec":"{\"kind\":\"solve\",\"name\":\"several\",\"host\":{\"packing_fraction\":[0.3,0.5],\"v0\":0.0,\"D_r\":1.0,\"species\":null},\"tracer\":{\"v0\":null,\"D_r\":null,\"D_t\":1.0,\"diameter\":0.25,\"like\":null},\"q\":[7.5],\"t_max\":0.0001,\"closure\":\"published\",\"structure\":{\"model\":\"fmt\",\"table\":null,\"partial_table\":null,\"simulation\":null,\"tracer_table\":null,\"tail\":null,\"diameter\":null},\"particles\":{\"size_std\":0.0,\"classes\":3},\"numerics\":{\"L\":0,\"q_max\":20.0,\"nodes\":null,\"block_steps\":null,\"order\":2},\"calibration\":null}","abpmct_version":"0.2.0","library_versions":"{\"numpy\": \"2.4.6\", \"scipy\": \"1.17.1\", \"numba\": \"0.68.1\", \"xarray\": \"2026.9.0\"}","numerics_version":2,"format_version":1,"warnings":["q_max = 20 is too low for disks of diameter 0.25: it cuts their structure off at q d = 5, which makes them too fast. Raise numerics.q_max to 80 or more; 160 treats them as the paper treats its disks."]},"sweep":[],"finished":null}');
INSERT INTO "layouts" VALUES(2,'[]','{"coords":{"packing_fraction":{"dims":[],"shape":[],"dtype":"float64","attrs":{"long_name":"packing fraction","units":"1"},"values":0.4},"v0":{"dims":[],"shape":[],"dtype":"float64","attrs":{"long_name":"self-propulsion speed","units":"D_t/σ"},"values":0.0},"D_r":{"dims":[],"shape":[],"dtype":"float64","attrs":{"long_name":"rotational diffusion coefficient","units":"D_t/σ²"},"values":1.0},"tracer_v0":{"dims":[],"shape":[],"dtype":"float64","attrs":{"long_name":"tracer''s self-propulsion speed","units":"D_t/σ"},"values":0.0},"tracer_D_r":{"dims":[],"shape":[],"dtype":"float64","attrs":{"long_name":"tracer''s rotational diffusion coefficient","units":"D_t/σ²"},"values":1.0},"tracer_D_t":{"dims":[],"shape":[],"dtype":"float64","attrs":{"long_name":"tracer''s translational diffusion coefficient","units":"D_t"},"values":1.0},"tracer_diameter":{"dims":[],"shape":[],"dtype":"float64","attrs":{"long_name":"tracer''s diameter","units":"σ"},"values":1.0},"q":{"dims":["q"],"shape":[1],"dtype":"float64","attrs":{"long_name":"wave number","units":"1/σ"},"values":[7.5]},"t":{"dims":["t"],"shape":[42],"dtype":"float64","attrs":{"long_name":"time","units":"σ²/D_t"},"values":[0.0,1e-6,1.1220184543e-6,1.25892541179e-6,1.41253754462e-6,1.58489319246e-6,1.77827941004e-6,1.99526231497e-6,2.23872113857e-6,2.51188643151e-6,2.81838293126e-6,3.16227766017e-6,3.54813389234e-6,3.98107170553e-6,4.46683592151e-6,5.01187233627e-6,5.6234132519e-6,6.3095734448e-6,7.07945784384e-6,7.94328234724e-6,8.91250938134e-6,0.00001,0.000011220184543,0.0000125892541179,0.0000141253754462,0.0000158489319246,0.0000177827941004,0.0000199526231497,0.0000223872113857,0.0000251188643151,0.0000281838293126,0.0000316227766017,0.0000354813389234,0.0000398107170553,0.0000446683592151,0.0000501187233627,0.000056234132519,0.000063095734448,0.0000707945784384,0.0000794328234724,0.0000891250938134,0.0001]},"l":{"dims":["l"],"shape":[1],"dtype":"int64","attrs":{"long_name":"angular index at time 0","units":"1"},"values":[0]},"lp":{"dims":["lp"],"shape":[1],"dtype":"int64","attrs":{"long_name":"angular index at time t","units":"1"},"values":[0]}},"variables":{"collective":{"dims":["q","t","l","lp"],"shape":[1,42,1,1],"dtype":"complex128","attrs":{"long_name":"collective correlator","units":"1"}},"tagged":{"dims":["q","t","l","lp"],"shape":[1,42,1,1],"dtype":"complex128","attrs":{"long_name":"tagged-particle correlator","units":"1"}},"msd":{"dims":["t"],"shape":[42],"dtype":"float64","attrs":{"long_name":"mean-squared displacement","units":"σ²"}},"structure_factor":{"dims":["q"],"shape":[1],"dtype":"float64","attrs":{"long_name":"static structure factor","units":"1"}},"tau_collective":{"dims":["q"],"shape":[1],"dtype":"float64","attrs":{"long_name":"collective relaxation time","units":"σ²/D_t"}},"tau_tagged":{"dims":["q"],"shape":[1],"dtype":"float64","attrs":{"long_name":"tagged-particle relaxation time","units":"σ²/D_t"}},"f_collective":{"dims":["q","l","lp"],"shape":[1,1,1],"dtype":"complex128","attrs":{"long_name":"long-time limit of the collective correlator","units":"1"}},"f_tagged":{"dims":["q","l","lp"],"shape":[1,1,1],"dtype":"complex128","attrs":{"long_name":"long-time limit of the tagged-particle correlator","units":"1"}},"diffusion":{"dims":[],"shape":[],"dtype":"float64","attrs":{"long_name":"long-time diffusion coefficient","units":"D_t"}},"swim_velocity":{"dims":[],"shape":[],"dtype":"float64","attrs":{"long_name":"tracer''s mean velocity along its orientation","units":"D_t/σ"}},"shear_modulus":{"dims":["t"],"shape":[42],"dtype":"float64","attrs":{"long_name":"shear modulus","units":"kT/σ²"}},"viscosity":{"dims":[],"shape":[],"dtype":"float64","attrs":{"long_name":"shear viscosity","units":"kT/D_t"}},"state":{"dims":[],"shape":[],"dtype":"str","attrs":{"long_name":"state","units":"1"}}},"attrs":{"kind":"solve","spec":"{\"kind\":\"solve\",\"name\":\"one\",\"host\":{\"packing_fraction\":0.4,\"v0\":0.0,\"D_r\":1.0,\"species\":null},\"tracer\":{\"v0\":null,\"D_r\":null,\"D_t\":1.0,\"diameter\":1.0,\"like\":null},\"q\":[7.5],\"t_max\":0.0001,\"closure\":\"published\",\"structure\":{\"model\":\"fmt\",\"table\":null,\"partial_table\":null,\"simulation\":null,\"tracer_table\":null,\"tail\":null,\"diameter\":null},\"particles\":{\"size_std\":0.0,\"classes\":3},\"numerics\":{\"L\":0,\"q_max\":40.0,\"nodes\":null,\"block_steps\":null,\"order\":2},\"calibration\":null}","abpmct_version":"0.2.0","library_versions":"{\"numpy\": \"2.4.6\", \"scipy\": \"1.17.1\", \"numba\": \"0.68.1\", \"xarray\": \"2026.9.0\"}","numerics_version":2,"format_version":1,"warnings":[]},"sweep":[],"finished":null}');
INSERT INTO "layouts" VALUES(3,'[]','{"coords":{"v0":{"dims":[],"shape":[],"dtype":"float64","attrs":{"long_name":"self-propulsion speed","units":"D_t/σ"},"values":0.0},"D_r":{"dims":[],"shape":[],"dtype":"float64","attrs":{"long_name":"rotational diffusion coefficient","units":"D_t/σ²"},"values":1.0},"tracer_v0":{"dims":[],"shape":[],"dtype":"float64","attrs":{"long_name":"tracer''s self-propulsion speed","units":"D_t/σ"},"values":2.0},"tracer_D_r":{"dims":[],"shape":[],"dtype":"float64","attrs":{"long_name":"tracer''s rotational diffusion coefficient","units":"D_t/σ²"},"values":1.0},"tracer_D_t":{"dims":[],"shape":[],"dtype":"float64","attrs":{"long_name":"tracer''s translational diffusion coefficient","units":"D_t"},"values":1.0},"q":{"dims":["q"],"shape":[1],"dtype":"float64","attrs":{"long_name":"wave number","units":"1/σ"},"values":[7.5]},"t":{"dims":["t"],"shape":[42],"dtype":"float64","attrs":{"long_name":"time","units":"σ²/D_t"},"values":[0.0,1e-6,1.1220184543e-6,1.25892541179e-6,1.41253754462e-6,1.58489319246e-6,1.77827941004e-6,1.99526231497e-6,2.23872113857e-6,2.51188643151e-6,2.81838293126e-6,3.16227766017e-6,3.54813389234e-6,3.98107170553e-6,4.46683592151e-6,5.01187233627e-6,5.6234132519e-6,6.3095734448e-6,7.07945784384e-6,7.94328234724e-6,8.91250938134e-6,0.00001,0.000011220184543,0.0000125892541179,0.0000141253754462,0.0000158489319246,0.0000177827941004,0.0000199526231497,0.0000223872113857,0.0000251188643151,0.0000281838293126,0.0000316227766017,0.0000354813389234,0.0000398107170553,0.0000446683592151,0.0000501187233627,0.000056234132519,0.000063095734448,0.0000707945784384,0.0000794328234724,0.0000891250938134,0.0001]},"l":{"dims":["l"],"shape":[3],"dtype":"int64","attrs":{"long_name":"angular index at time 0","units":"1"},"values":[-1,0,1]},"lp":{"dims":["lp"],"shape":[3],"dtype":"int64","attrs":{"long_name":"angular index at time t","units":"1"},"values":[-1,0,1]}},"variables":{"tagged":{"dims":["q","t","l","lp"],"shape":[1,42,3,3],"dtype":"complex128","attrs":{"long_name":"tagged-particle correlator","units":"1"}},"msd":{"dims":["t"],"shape":[42],"dtype":"float64","attrs":{"long_name":"mean-squared displacement","units":"σ²"}},"tau_tagged":{"dims":["q"],"shape":[1],"dtype":"float64","attrs":{"long_name":"tagged-particle relaxation time","units":"σ²/D_t"}},"diffusion":{"dims":[],"shape":[],"dtype":"float64","attrs":{"long_name":"long-time diffusion coefficient","units":"D_t"}},"cutoff":{"dims":["q"],"shape":[1],"dtype":"float64","attrs":{"long_name":"cutoff of the angular modes","units":"1"}}},"attrs":{"kind":"free","spec":"{\"kind\":\"free\",\"name\":\"none\",\"host\":{\"v0\":0.0,\"D_r\":1.0},\"tracer\":{\"v0\":2.0,\"D_r\":null,\"D_t\":1.0},\"q\":[7.5],\"t_max\":0.0001,\"method\":\"matrix\",\"numerics\":{\"L\":1,\"accuracy\":null,\"l_max\":1}}","abpmct_version":"0.2.0","library_versions":"{\"numpy\": \"2.4.6\", \"scipy\": \"1.17.1\", \"numba\": \"0.68.1\", \"xarray\": \"2026.9.0\"}","numerics_version":1,"format_version":1,"warnings":[]},"sweep":[],"finished":null}');
CREATE TABLE points (
	job INTEGER NOT NULL, 
	point INTEGER NOT NULL, 
	label TEXT NOT NULL, 
	variables TEXT NOT NULL, 
	PRIMARY KEY (job, point), 
	FOREIGN KEY(job) REFERENCES jobs (number) ON DELETE CASCADE
)
 WITHOUT ROWID

;
INSERT INTO "points" VALUES(1,0,'packing_fraction = 0.3','{"packing_fraction":0.3,"v0":0.0,"D_r":1.0,"tracer_v0":0.0,"tracer_D_r":1.0,"tracer_D_t":1.0,"tracer_diameter":0.25}');
INSERT INTO "points" VALUES(1,1,'packing_fraction = 0.5','{"packing_fraction":0.5,"v0":0.0,"D_r":1.0,"tracer_v0":0.0,"tracer_D_r":1.0,"tracer_D_t":1.0,"tracer_diameter":0.25}');
INSERT INTO "points" VALUES(2,0,'','{"packing_fraction":0.4,"v0":0.0,"D_r":1.0,"tracer_v0":0.0,"tracer_D_r":1.0,"tracer_D_t":1.0,"tracer_diameter":1.0}');
INSERT INTO "points" VALUES(3,0,'','{"v0":0.0,"D_r":1.0,"tracer_v0":2.0,"tracer_D_r":1.0,"tracer_D_t":1.0}');
CREATE TABLE results (
	"key" TEXT NOT NULL, 
	warnings JSON, 
	summary JSON NOT NULL, versions JSON DEFAULT '{}' NOT NULL, 
	PRIMARY KEY ("key")
);
INSERT INTO "results" VALUES('e7de9d44af5513e0195e9aa9f40e6e402668913378fb3be22a0d4361456b4907','["The solution had neither decayed nor arrested by t_max = 0.0001, so its long-time limits, diffusion, swim_velocity, viscosity and any later \u03c4 are NaN. Raise t_max to get them."]','{"scalars": {"diffusion": "NaN", "swim_velocity": 0.0, "viscosity": "NaN", "state": "undecided"}, "q": [7.5], "tau_tagged": ["NaN"], "tau_collective": ["NaN"]}','{"abpmct": "0.2.0", "numpy": "2.4.6", "scipy": "1.17.1", "numba": "0.68.1", "xarray": "2026.9.0"}');
INSERT INTO "results" VALUES('5c034daa735dc8e44ef58e326d655eac2ceced8d13d75d6ed1b6a7b9407908c7','["The solution had neither decayed nor arrested by t_max = 0.0001, so its long-time limits, diffusion, swim_velocity, viscosity and any later \u03c4 are NaN. Raise t_max to get them."]','{"scalars": {"diffusion": "NaN", "swim_velocity": 0.0, "viscosity": "NaN", "state": "undecided"}, "q": [7.5], "tau_tagged": ["NaN"], "tau_collective": ["NaN"]}','{"abpmct": "0.2.0", "numpy": "2.4.6", "scipy": "1.17.1", "numba": "0.68.1", "xarray": "2026.9.0"}');
INSERT INTO "results" VALUES('c339f26196afbfdc33f57547c1da08f6559e947098629bf4c5d335006a8939aa','["The solution had neither decayed nor arrested by t_max = 0.0001, so its long-time limits, diffusion, swim_velocity, viscosity and any later \u03c4 are NaN. Raise t_max to get them."]','{"scalars": {"diffusion": "NaN", "swim_velocity": 0.0, "viscosity": "NaN", "state": "undecided"}, "q": [7.5], "tau_tagged": ["NaN"], "tau_collective": ["NaN"]}','{"abpmct": "0.2.0", "numpy": "2.4.6", "scipy": "1.17.1", "numba": "0.68.1", "xarray": "2026.9.0"}');
INSERT INTO "results" VALUES('2ef3856e7510c0e2bec1467f23c710cf3e0bf9945d9923e48e2f876a15cf62b1',NULL,'{"scalars": {"diffusion": 3.0}, "q": [7.5], "tau_tagged": [0.017472520012148232]}','{"abpmct": "0.2.0", "numpy": "2.4.6", "scipy": "1.17.1", "numba": "0.68.1", "xarray": "2026.9.0"}');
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
INSERT INTO "steps" VALUES(1,0,0,'e7de9d44af5513e0195e9aa9f40e6e402668913378fb3be22a0d4361456b4907','done',NULL,'["The solution had neither decayed nor arrested by t_max = 0.0001, so its long-time limits, diffusion, swim_velocity, viscosity and any later \u03c4 are NaN. Raise t_max to get them."]');
INSERT INTO "steps" VALUES(1,1,0,'5c034daa735dc8e44ef58e326d655eac2ceced8d13d75d6ed1b6a7b9407908c7','done',NULL,'["The solution had neither decayed nor arrested by t_max = 0.0001, so its long-time limits, diffusion, swim_velocity, viscosity and any later \u03c4 are NaN. Raise t_max to get them."]');
INSERT INTO "steps" VALUES(2,0,0,'c339f26196afbfdc33f57547c1da08f6559e947098629bf4c5d335006a8939aa','done',NULL,'["The solution had neither decayed nor arrested by t_max = 0.0001, so its long-time limits, diffusion, swim_velocity, viscosity and any later \u03c4 are NaN. Raise t_max to get them."]');
INSERT INTO "steps" VALUES(3,0,0,'2ef3856e7510c0e2bec1467f23c710cf3e0bf9945d9923e48e2f876a15cf62b1','done',NULL,NULL);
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
INSERT INTO "tokens" VALUES(1,'owner','28fe53b513c2adcdb53f6be70173d4b6d57608b3283d4403d381e348f7031efc',1.79785492298607349394e+09,NULL);
CREATE TABLE users (
	name TEXT NOT NULL, 
	admin BOOLEAN NOT NULL, disabled BOOLEAN DEFAULT '0' NOT NULL, seconds FLOAT DEFAULT '0' NOT NULL, max_queued_tasks INTEGER, max_running_tasks INTEGER, max_requests_per_second FLOAT, 
	PRIMARY KEY (name)
);
INSERT INTO "users" VALUES('owner',1,0,3.95833683799992286367e+00,NULL,NULL,NULL);
CREATE INDEX ix_jobs_status ON jobs (status);
CREATE INDEX ix_steps_key ON steps ("key");
CREATE INDEX steps_by_state ON steps (job, state, point, part);
CREATE INDEX steps_with_warnings ON steps (job, point) WHERE warnings IS NOT NULL;
CREATE UNIQUE INDEX jobs_by_request ON jobs (owner, request_key);
CREATE INDEX points_by_state ON points (json_extract(variables, '$.packing_fraction'), coalesce(json_extract(variables, '$.v0'), CASE WHEN json_extract(variables, '$.packing_fraction') IS NOT NULL THEN 0.0 END), coalesce(json_extract(variables, '$.D_r'), CASE WHEN json_extract(variables, '$.packing_fraction') IS NOT NULL THEN 1.0 END), coalesce(json_extract(variables, '$.tracer_v0'), CASE WHEN json_extract(variables, '$.packing_fraction') IS NOT NULL THEN 0.0 END), coalesce(json_extract(variables, '$.tracer_D_r'), CASE WHEN json_extract(variables, '$.packing_fraction') IS NOT NULL THEN 1.0 END), coalesce(json_extract(variables, '$.tracer_D_t'), CASE WHEN json_extract(variables, '$.packing_fraction') IS NOT NULL THEN 1.0 END), coalesce(json_extract(variables, '$.tracer_diameter'), CASE WHEN json_extract(variables, '$.packing_fraction') IS NOT NULL THEN 1.0 END), json_extract(variables, '$.tracer_like'), job, point);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('jobs',3);
COMMIT;
