create table tarn_version (version integer not null);

create table tarn_records (key bytea primary key, value bytea not null);

-- A space's head is the number of its last commit.
create table tarn_spaces (name bytea primary key, head bigint not null) with (fillfactor = 50);

-- A commit draws its number while it holds the locks of its spaces. So numbers
-- become visible in order within a space, though not between spaces.
create sequence tarn_commits;

-- One row for each write. prev is the head that its commit replaced, by which a
-- reader knows that it has missed nothing. A null value or before is an absence.
create table tarn_log (
	seq bigint not null,
	prev bigint not null,
	writer bigint not null,
	at timestamptz not null,
	space bytea not null,
	key bytea not null,
	value bytea,
	before bytea
);
create index on tarn_log (space, seq);

-- The last batch that each writer stored, so that one sent twice is stored once.
create table tarn_writers (id bigint primary key, batch bigint not null, expires timestamptz not null)
	with (fillfactor = 50);

-- tarn_commit is a whole commit in one round trip. Its outcome is 'stored',
-- 'valid' for a batch without writes, 'repeated' or 'conflict'.
create function tarn_commit(
	writer_id bigint, batch_id bigint, remember interval,
	-- Advisory locks, in the order in which to take them.
	locks bigint[], exclusive boolean[],
	-- What was read: the starts and ends of spans in order, their spaces, and the
	-- heads that the writer knows. If wide, any other space was read as empty.
	stale boolean, bounds bytea[], spaces bytea[], heads bigint[], wide boolean,
	-- What is written. places holds, for each key, an index into written.
	written bytea[], places integer[], keys bytea[], vals bytea[],
	out outcome text, out number bigint, out prevs bigint[]
) language plpgsql as $$
begin
	number := 0;
	for i in 1..cardinality(locks) loop
		if exclusive[i] then
			perform pg_advisory_xact_lock(locks[i]);
		else
			perform pg_advisory_xact_lock_shared(locks[i]);
		end if;
	end loop;

	if wide then
		select array_agg(name), array_agg(coalesce(known.head, 0)) into spaces, heads
		from tarn_spaces full join unnest(spaces, heads) known (name, head) using (name);
	end if;
	if not stale and cardinality(spaces) > 0 then
		stale := exists (
			select from unnest(spaces, heads) known (name, head)
			where case
				when known.head = coalesce((select s.head from tarn_spaces s where s.name = known.name), 0) then false
				else (
					select count(*) filter (where l.prev = known.head) = 0 -- trimmed
						or bool_or(width_bucket(l.key, bounds) % 2 = 1)
					from tarn_log l where l.space = known.name and l.seq > known.head)
			end);
	end if;

	if not stale then
		if cardinality(keys) = 0 then
			outcome := 'valid';
			return;
		end if;
		insert into tarn_writers as w values (writer_id, batch_id, now() + remember)
		on conflict (id) do update set batch = excluded.batch, expires = excluded.expires
		where w.batch < excluded.batch;
		if found then
			number := nextval('tarn_commits');
			prevs := array(
				select coalesce((select s.head from tarn_spaces s where s.name = w.name), 0)
				from unnest(written) w (name));
			-- Every part of one statement sees the records as they were before it.
			with batch as (
				select * from unnest(places, keys, vals) b (place, key, value)
			), moved as (
				insert into tarn_spaces select unnest(written), number
				on conflict (name) do update set head = excluded.head
			), put as (
				insert into tarn_records select key, value from batch where value is not null
				on conflict (key) do update set value = excluded.value
			), removed as (
				delete from tarn_records where key = any (array(select key from batch where value is null))
			)
			insert into tarn_log
			select number, prevs[place], writer_id, now(), written[place], key, value,
				(select r.value from tarn_records r where r.key = batch.key)
			from batch;
			outcome := 'stored';
			return;
		end if;
	end if;

	if cardinality(keys) > 0 then
		-- A write, so that the answer waits for any standby, as the lost one did.
		update tarn_writers set expires = now() + remember where id = writer_id and batch >= batch_id;
		if found then
			outcome := 'repeated';
			return;
		end if;
	end if;

	-- The session keeps the locks for its next attempt, or ends if it hangs.
	for i in 1..cardinality(locks) loop
		if exclusive[i] then
			perform pg_advisory_lock(locks[i]);
		else
			perform pg_advisory_lock_shared(locks[i]);
		end if;
	end loop;
	perform set_config('idle_session_timeout', '1s', false);
	outcome := 'conflict';
end
$$;
