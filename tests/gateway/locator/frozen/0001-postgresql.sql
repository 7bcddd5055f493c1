-- The locator's database at version 0001. It never changes: a later version gets a file of its own.
CREATE TABLE public.alembic_version (
    version_num character varying(32) NOT NULL
);
CREATE TABLE public.changes (
    "position" bigint NOT NULL,
    body bytea NOT NULL
);
CREATE TABLE public.evidence (
    report_id text NOT NULL,
    fault_id text NOT NULL
);
CREATE TABLE public.faults (
    fault_id text NOT NULL,
    withdrawn boolean NOT NULL,
    time_ns bigint NOT NULL,
    line text NOT NULL,
    body bytea NOT NULL
);
CREATE TABLE public.heartbeats (
    station text NOT NULL,
    version text NOT NULL,
    received_ns bigint NOT NULL,
    body bytea NOT NULL
);
CREATE TABLE public.log_head (
    log_id text NOT NULL,
    "position" bigint NOT NULL
);
CREATE TABLE public.relay_checks (
    report_id text NOT NULL,
    time_ns bigint NOT NULL,
    bay text NOT NULL,
    body bytea NOT NULL
);
CREATE TABLE public.reports (
    report_id text NOT NULL,
    revision bigint NOT NULL,
    station text NOT NULL,
    start_ns bigint NOT NULL,
    end_ns bigint NOT NULL,
    received_ns bigint NOT NULL,
    unsolved boolean NOT NULL,
    body bytea NOT NULL
);
INSERT INTO public.alembic_version VALUES ('0001');
INSERT INTO public.changes VALUES (1, '\x0a220a03662d61100122060880cae2d0062a024c31300139000000000000244092010161');
INSERT INTO public.changes VALUES (2, '\x0a280a06662d676f6e651001220608b2cae2d0062a024c313001390000000000002440920104676f6e65');
INSERT INTO public.changes VALUES (3, '\x1a220a016112054e6f7274681a084e6f7274682d4c3122024c312a060880cae2d0063001');
INSERT INTO public.changes VALUES (4, '\x0a2a0a06662d676f6e6510021801220608b2cae2d0062a024c313001390000000000002440920104676f6e65');
INSERT INTO public.evidence VALUES ('a', 'f-a');
INSERT INTO public.faults VALUES ('f-a', false, 1780000000000000000, 'L1', '\x0a03662d61100122060880cae2d0062a024c31300139000000000000244092010161');
INSERT INTO public.faults VALUES ('f-gone', true, 1780000050000000000, 'L1', '\x0a06662d676f6e6510021801220608b2cae2d0062a024c313001390000000000002440920104676f6e65');
INSERT INTO public.heartbeats VALUES ('North', '0.1.0', 1797732313723641804, '\x10d00f');
INSERT INTO public.log_head VALUES ('0badcafe', 4);
INSERT INTO public.relay_checks VALUES ('a', 1780000000000000000, 'North-L1', '\x0a016112054e6f7274681a084e6f7274682d4c3122024c312a060880cae2d0063001');
INSERT INTO public.reports VALUES ('a', 1, 'North', 1780000000000000000, 1780000001000000000, 1797732313650551153, false, '\x0a0161100122054e6f7274682a084e6f7274682d4c3132024c31388080c8a19b92f5d9187a09110000000000002440a2010a2a060880cae2d0063001');
INSERT INTO public.reports VALUES ('gone', 2, 'North', 1780000050000000000, 1780000051000000000, 1797732313694385533, false, '\x0a04676f6e65100222054e6f7274682a084e6f7274682d4c3132024c313880e8b5c3d593f5d9187a091100000000000024409201086861726d6c657373');
ALTER TABLE ONLY public.alembic_version
    ADD CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num);
ALTER TABLE ONLY public.changes
    ADD CONSTRAINT changes_pkey PRIMARY KEY ("position");
ALTER TABLE ONLY public.evidence
    ADD CONSTRAINT evidence_pkey PRIMARY KEY (report_id, fault_id);
ALTER TABLE ONLY public.faults
    ADD CONSTRAINT faults_pkey PRIMARY KEY (fault_id);
ALTER TABLE ONLY public.heartbeats
    ADD CONSTRAINT heartbeats_pkey PRIMARY KEY (station);
ALTER TABLE ONLY public.log_head
    ADD CONSTRAINT log_head_pkey PRIMARY KEY (log_id);
ALTER TABLE ONLY public.relay_checks
    ADD CONSTRAINT relay_checks_pkey PRIMARY KEY (report_id);
ALTER TABLE ONLY public.reports
    ADD CONSTRAINT reports_pkey PRIMARY KEY (report_id);
CREATE INDEX evidence_by_fault ON public.evidence USING btree (fault_id);
CREATE INDEX faults_by_line ON public.faults USING btree (withdrawn, line, time_ns, fault_id);
CREATE INDEX faults_by_time ON public.faults USING btree (withdrawn, time_ns, fault_id);
CREATE INDEX relay_checks_by_bay ON public.relay_checks USING btree (bay, time_ns, report_id);
CREATE INDEX relay_checks_by_time ON public.relay_checks USING btree (time_ns, report_id);
CREATE INDEX reports_by_span ON public.reports USING btree (start_ns, end_ns);
CREATE INDEX reports_by_unsolved ON public.reports USING btree (unsolved);
