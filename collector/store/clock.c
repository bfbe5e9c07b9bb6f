#include "collector/store/clock.h"

#include <math.h>
#include <stdlib.h>

#include "collector/store/sql.h"
#include "core/base/mem.h"
#include "core/base/units.h"

enum {
    SLACK_S = 15 * 60, /* a clock may be this far ahead of the collector's */
    APART_S = 25 * 60, /* times that differ by more disagree: less than any zone's offset */
    ZONE_STEP_S = 30 * 60,
    ZONE_SLACK_S = 12 * 60,
    FURTHEST_ZONE_S = 14 * HOUR_S,
    FAR_BEHIND_S = 30 * DAY_S,
    LONGEST_EXCURSION_S = 6 * HOUR_S, /* a longer stretch out of order is taken for another file */
    SILENT_AFTER_S = 6 * HOUR_S,      /* a server this much quieter than the rest does not count */
    LEADERS = 8,
    MOST_SHARDS = 32, /* of a leader. With more, the clock rests on fewer leaders */
};

const char *const clock_doubt_names[] = {"", "ahead", "jumped", "behind", "stepped_back"};

/* The unary plus keeps the query planner on the index that gives the order. */
#define STILL_SENDING " +heard_s >= (SELECT max(heard_s) FROM servers) - $1 "

/* The servers with the newest times, the newest first. A server's shards count once. */
static size_t read_leaders(store *s, server_clock leaders[LEADERS])
{
    text_list names = {0};
    sql_rows rows =
        sql_query(s,
                  "SELECT pop || '/' || name," CLOCK_COLUMNS "FROM servers"
                  " WHERE newest_s > 0 AND" STILL_SENDING "ORDER BY newest_s DESC LIMIT $2",
                  "ii", SILENT_AFTER_S, LEADERS * MOST_SHARDS);
    const char *name;
    while (names.count < LEADERS &&
           sql_next(&rows, "t" CLOCK_TYPES, &name, CLOCK_FIELDS(leaders[names.count])))
        text_list_intern(&names, name);
    sql_stop(&rows);
    size_t count = names.count;
    text_list_free(&names);
    return count;
}

/* The fleet's time is the newest that has a witness: the wall clock, or another server. */
fleet_clock store_clock(store *s)
{
    store_progress all = store_read_progress(s, NULL, NULL);
    server_clock v[LEADERS] = {0};
    size_t count = read_leaders(s, v);
    int64_t highest_s = (int64_t)all.newest_s, first_s = v[0].newest_s, second_s = v[1].newest_s;
    if (count < 2)
        return (fleet_clock){count ? first_s : highest_s, highest_s, first_s, all.heard_s};
    fleet_clock clock = {second_s, highest_s, second_s, all.heard_s};
    if (first_s - second_s <= APART_S)
        return clock;
    if (v[0].heard_s - (double)first_s <= HOUR_S) {
        clock.newest_s = clock.retains_s = MAX(second_s, MIN(first_s, (int64_t)v[0].heard_s));
        return clock;
    }
    /* These are old logs, so only the servers can tell against each other. */
    size_t pair = 0;
    while (pair + 1 < count && v[pair].newest_s - v[pair + 1].newest_s > DAY_S)
        pair++;
    clock.newest_s = pair + 1 == count ? first_s : v[MAX(pair, 1)].newest_s;
    clock.retains_s = MIN(second_s, clock.newest_s);
    if (count > 2 && second_s - v[2].newest_s <= MAX(APART_S, v[1].length_s) &&
        first_s - v[0].length_s - second_s > APART_S)
        clock.end_s = second_s;
    return clock;
}

/* The unary plus keeps it off the indexes of the whole fleet's times, here and in other files. */
#define PROGRESS "SELECT max(+newest_s), max(+heard_s) FROM servers "

store_progress store_read_progress(store *s, const char *pop, const char *server)
{
    /* Each case has its own statement, so that it can use an index. */
    const char *text =
        server ? PROGRESS "WHERE pop = $1 AND name = $2"
        : pop  ? PROGRESS "WHERE pop = $1"
               : "SELECT (SELECT max(newest_s) FROM servers), (SELECT max(heard_s) FROM servers)";
    store_progress p = {0};
    sql_get(s, text, "tt>dd", pop, server, &p.newest_s, &p.heard_s);
    return p;
}

static double zone_of(double offset_s)
{
    double zone_s = round(offset_s / ZONE_STEP_S) * ZONE_STEP_S;
    return fabs(zone_s) <= FURTHEST_ZONE_S && fabs(offset_s - zone_s) <= ZONE_SLACK_S ? zone_s : 0;
}

clock_error clock_error_of(const server_clock *v, const fleet_clock *fleet)
{
    double past_fleet_s = (double)(v->said_s - fleet->newest_s);
    if (v->lead_s > SLACK_S) {
        /* The delay of a fleet that is live is that of this server too. */
        double delay_s = fleet->heard_s - (double)fleet->newest_s;
        return (clock_error){v->lead_s,
                             zone_of(v->lead_s + (delay_s > 0 && delay_s < HOUR_S ? delay_s : 0))};
    }
    if (v->newest_s > fleet->end_s)
        return (clock_error){past_fleet_s, zone_of(past_fleet_s)};
    double past_wall_s = (double)v->said_s - v->heard_s;
    if (v->paced && past_wall_s < -APART_S)
        return (clock_error){past_wall_s, zone_of(past_wall_s)};
    /* A server that has stopped falls behind too, but not as of its last snapshot. */
    bool far_behind = past_fleet_s + (fleet->heard_s - v->heard_s) < -FAR_BEHIND_S;
    return (clock_error){far_behind ? past_fleet_s : 0};
}

void clock_follow_wall(store *s, double now_s)
{
    double back_s = store_read_progress(s, NULL, NULL).heard_s - now_s;
    if (back_s > SLACK_S)
        sql_run(s, "UPDATE servers SET heard_s = heard_s - $1, lead_s = lead_s + $1", "d", back_s);
}

double clock_believed_lead_s(store *s)
{
    double least_s = 0;
    sql_get(s,
            "SELECT lead_s FROM servers WHERE jumped = 0 AND" STILL_SENDING
            "ORDER BY lead_s LIMIT 1",
            "i>d", SILENT_AFTER_S, &least_s);
    return SLACK_S + (least_s > SLACK_S ? fmax(least_s, FURTHEST_ZONE_S) : 0);
}

/* A simulation may advance into the future, but no log may jump there. */
static bool has_jumped(store *s, const snapshot *head, const server_clock *now,
                       const server_clock *was, bool had_jumped)
{
    if (now->lead_s <= SLACK_S || now->lead_s <= clock_believed_lead_s(s))
        return false;
    if (!was->said_s)
        return now->lead_s > FURTHEST_ZONE_S + SLACK_S;
    int64_t reached_s = had_jumped ? was->newest_s : MAX(was->newest_s, was->said_s);
    return head->from_us / US_PER_S - reached_s > APART_S;
}

static bool keeps_pace(const server_clock *now, const server_clock *was)
{
    double step_s = (double)(now->said_s - was->said_s);
    if (step_s == 0)
        return was->paced;
    return was->said_s && fabs(now->heard_s - was->heard_s - step_s) < step_s / 4;
}

/* The stream's earlier snapshots that are dated after this one. They are wrong if they are a short
 * stretch well apart from it, and have fewer lines than the stream has up to this one's time. */
static clock_suspects find_excursion(store *s, const snapshot *head, int64_t server_id)
{
    clock_suspects later = {DOUBT_NONE,
                            server_id,
                            {head->id.stream, 1, head->id.first - 1},
                            head->window_start_s + 1,
                            INT64_MAX};
    double from_s = 0, seconds = 0, lines = 0, other_lines = 0;
    sql_get(s,
            "SELECT min(start_s), sum(until_s - from_s), sum(lines) FROM snapshots"
            " WHERE server_id = $1 AND stream = $2 AND last < $3 AND start_s >= $4",
            "llll>ddd", server_id, head->id.stream, head->id.first, later.since_s, &from_s,
            &seconds, &lines);
    if (from_s - (double)head->until_us / US_PER_S <= APART_S || seconds > LONGEST_EXCURSION_S)
        return later;
    sql_get(
        s, "SELECT sum(lines) FROM snapshots WHERE server_id = $1 AND stream = $2 AND start_s < $3",
        "lll>d", server_id, head->id.stream, later.since_s, &other_lines);
    later.doubt = lines < other_lines + (double)head->lines ? DOUBT_STEPPED_BACK : DOUBT_NONE;
    return later;
}

clock_verdict clock_judge(store *s, const snapshot *head, double now_s)
{
    server_clock was = {0};
    int64_t had_jumped = 0;
    sql_get(s,
            "SELECT" CLOCK_COLUMNS ", jumped FROM servers"
            " WHERE pop = $1 AND name = $2 AND shard = $3 AND shards = $4",
            "ttll>" CLOCK_TYPES "l", head->pop, head->server, (int64_t)head->shard,
            (int64_t)head->shards, CLOCK_FIELDS(was), &had_jumped);
    server_clock now = {now_s, was.newest_s, head->window_start_s + head->window_s, head->window_s,
                        (double)head->until_us / US_PER_S - now_s};
    now.paced = keeps_pace(&now, &was);
    bool jumped = has_jumped(s, head, &now, &was, had_jumped);
    clock_verdict v = {.lead_s = now.lead_s};
    v.server_id = sql_integer(
        s,
        "INSERT INTO servers (pop, name, shard, shards," CLOCK_COLUMNS ", jumped)"
        " VALUES ($1, $2, $3, $4, $5, 0, $6, $7, $8, $9, $10)"
        " ON CONFLICT (pop, name, shard, shards) DO UPDATE SET heard_s = $5, said_s = $6,"
        " said_length_s = $7, lead_s = $8, paced = $9, jumped = $10 RETURNING id",
        "ttlldlldli", head->pop, head->server, (int64_t)head->shard, (int64_t)head->shards, now_s,
        now.said_s, now.length_s, now.lead_s, now.paced, jumped);
    if (jumped) {
        v.doubt = DOUBT_JUMPED;
    } else if (now.lead_s > SLACK_S && now.lead_s > clock_believed_lead_s(s)) {
        v.doubt = DOUBT_AHEAD;
    } else if (now.paced && now.lead_s < -FAR_BEHIND_S &&
               now.said_s < store_clock(s).newest_s - FAR_BEHIND_S) {
        v.doubt = DOUBT_BEHIND;
        v.earlier = (clock_suspects){
            DOUBT_BEHIND, v.server_id, {head->id.stream, 1, INT64_MAX}, 0, now.said_s};
    } else if (now.said_s < was.newest_s && !head->revision && head->until_us > head->from_us) {
        v.earlier = find_excursion(s, head, v.server_id);
    }
    return v;
}
