"""The PostgreSQL store's schema and statements.

Each operation is one statement, and everything that it checks is in the run's own row, claims included. Under
READ COMMITTED an UPDATE that waited for a rival checks its conditions again on the rival's row, so exactly
one wins. Conditions use `clock_timestamp()`, which goes on during that wait.
"""

from typing import NamedTuple

from ._common import BATCH


def session(timeout: float, search_path: str | None) -> str:
    """Every statement has an index, and a plan made while the tables were small must not outlive that time."""
    return f"""{_settings(timeout, search_path, local=False)};
        SET default_transaction_isolation = 'read committed';
        SET plan_cache_mode = force_generic_plan; SET enable_seqscan = off; SET enable_bitmapscan = off;
        SET jit = off"""


def begin(timeout: float, search_path: str | None) -> str:
    """No plan is kept here. A worker that stops before its COMMIT must not keep the run locked."""
    return f"""BEGIN ISOLATION LEVEL READ COMMITTED; {_settings(timeout, search_path, local=True)},
        set_config('idle_in_transaction_session_timeout', current_setting('statement_timeout'), true)"""


def _settings(timeout: float, search_path: str | None, *, local: bool) -> str:
    """Of the values of synchronous_commit, only remote_apply is stricter than `on`."""
    values = {
        "statement_timeout": f"'{int(timeout * 1000) + 1}'",
        "synchronous_commit": "CASE current_setting('synchronous_commit') WHEN 'remote_apply' THEN 'remote_apply' "
        "ELSE 'on' END",
    }
    if search_path is not None:  # Several statements at once take no parameters, and hexadecimal needs no quoting.
        values["search_path"] = f"convert_from(decode('{search_path.encode().hex()}', 'hex'), 'UTF8')"
    return "SELECT " + ", ".join(f"set_config('{name}', {value}, {local})" for name, value in values.items())


class Schema(NamedTuple):
    """Some tables, and the one that holds their version."""

    name: str
    table: str
    version: int
    statements: str

    def created(self) -> str:
        return f"SELECT to_regclass('{self.table}') IS NOT NULL"

    def create(self) -> str:
        """After the lock, pg_class is asked directly: to_regclass could answer from its cache."""
        return f"""DO $$ BEGIN
            PERFORM pg_advisory_xact_lock(hashtext('effectful_schema'));
            IF EXISTS (SELECT FROM pg_class WHERE relname = '{self.table}' AND pg_table_is_visible(oid)) THEN
                RETURN;
            END IF;
            CREATE TABLE {self.table} (version integer PRIMARY KEY);
            INSERT INTO {self.table} VALUES ({self.version});
            {self.statements}
        END $$"""

    def get_version(self) -> str:
        return f"SELECT max(version) FROM {self.table}"


SCHEMA = Schema(
    "schema",
    "effectful_schema",
    1,
    """
    CREATE TABLE effectful_runs (
        id text COLLATE "C" PRIMARY KEY,
        version bigint NOT NULL,
        expires timestamptz NOT NULL,
        claims jsonb NOT NULL DEFAULT '{}'  -- key: [holder, when it lapses]
    ) WITH (fillfactor = 80);
    CREATE INDEX effectful_runs_expires ON effectful_runs (expires, id);
    CREATE TABLE effectful_records (
        run text COLLATE "C" REFERENCES effectful_runs ON DELETE CASCADE,
        key text COLLATE "C",
        value bytea NOT NULL,
        PRIMARY KEY (run, key)
    );
    ALTER TABLE effectful_records ALTER value SET STORAGE EXTERNAL;  -- Ciphertext does not compress.
    """,
)

READ = """
SELECT version, expires <= clock_timestamp(), ARRAY(
    SELECT (SELECT value FROM effectful_records WHERE run = $1 AND key = wanted)
    FROM unnest($2::text[]) WITH ORDINALITY AS keys (wanted, place) ORDER BY place
) FROM effectful_runs WHERE id = $1
"""

# In all that follow, $1 is the run and $2 a number of seconds.
THEN = "statement_timestamp() + make_interval(secs => $2)"


def writing(change: str, more: str = "") -> str:
    """$3 and $4 are the records to set, and $5 the keys to delete. `more` is further parts of the WITH."""
    return f"""
WITH changed AS ({change} RETURNING id), put AS (
    INSERT INTO effectful_records SELECT id, key, value
    FROM changed, unnest($3::text[], $4::bytea[]) AS records (key, value)
    ON CONFLICT (run, key) DO UPDATE SET value = excluded.value
), dropped AS (
    DELETE FROM effectful_records WHERE run = $1 AND key = ANY ($5::text[])
        AND cardinality($5) > 0 AND EXISTS (SELECT FROM changed)
){more} SELECT true FROM changed
"""


NEW_RUN = f"INSERT INTO effectful_runs VALUES ($1, 1, {THEN}) ON CONFLICT DO NOTHING"
INSERT = writing(NEW_RUN)

# $6 is the version, $7 and $8 the claim's key and holder or null, and $9 the claims to release.
NEXT_VERSION = f"""
    UPDATE effectful_runs SET version = version + 1, claims = claims - $9::text[], expires = greatest(
        {THEN}, (SELECT max((value ->> 1)::timestamptz) FROM jsonb_each(claims - $9::text[]))
    ) WHERE id = $1 AND version = $6 AND expires > clock_timestamp()
        AND ($7::text IS NULL OR claims -> $7 ->> 0 = $8)
"""
UPDATE = writing(NEXT_VERSION)

# $3 and $4 are the claim's key and holder.
HOLD = f"claims || jsonb_build_object($3::text, jsonb_build_array($4::text, {THEN}))"
UNCLAIMED = "coalesce((claims -> $3 ->> 1)::timestamptz <= clock_timestamp(), true)"

CLAIM = f"""
UPDATE effectful_runs SET claims = {HOLD},
    expires = CASE WHEN $6 THEN expires ELSE greatest(expires, {THEN}) END
WHERE id = $1 AND version = $5 AND (expires <= clock_timestamp()) = $6
    AND {UNCLAIMED}
RETURNING true
"""

RENEW = f"""
UPDATE effectful_runs SET claims = CASE WHEN $2::float8 > 0 THEN {HOLD} ELSE claims - $3 END,
    expires = CASE WHEN expires > clock_timestamp() THEN greatest(expires, {THEN}) ELSE expires END
WHERE id = $1 AND claims -> $3 ->> 0 = $4
RETURNING true
"""

DELETE = "DELETE FROM effectful_runs WHERE id = $1"

# Channels belong to the database, so the table's number tells the stores in its schemas apart.
CHANNEL = "SELECT 'effectful_' || 'effectful_runs'::regclass::oid"
NOTIFY = f"SELECT set_config('synchronous_commit', 'off', true), pg_notify(({CHANNEL}), $1)"

# A row is also the arguments for the batch that follows it. Live runs go by id, because their expiry moves.
SCAN_EXPIRED = f"""
SELECT id, expires FROM effectful_runs WHERE (expires, id) > ($2, $1) AND expires <= statement_timestamp()
ORDER BY expires, id LIMIT {BATCH}
"""
SCAN_LIVE = f"""
SELECT id FROM effectful_runs WHERE id > $1 AND expires > clock_timestamp() ORDER BY id LIMIT {BATCH}
"""
