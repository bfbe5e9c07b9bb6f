/* The one place that decides which times to believe.
 *
 * A snapshot's time is judged against when it arrived, against the other servers, and against the
 * rest of its own stream. A time in the past is not doubted for that alone, so an old log replays
 * as it ran. What is doubted is set aside (ingest/doubted.h), where no query, merge or alert sees
 * it.
 *
 * A snapshot's lead is the end of the log time that it covers, less the wall time of its arrival.
 */
#pragma once

#include "collector/store/store.h"

/* ---- The fleet's clock ---- */

/* Log times, each 0 for an empty store. One server with a wrong clock moves none of them. */
typedef struct {
    int64_t newest_s;  /* "the last hour" starts an hour before this, and plans end here */
    int64_t end_s;     /* "the last hour" ends here: it includes the first servers to report */
    int64_t retains_s; /* retention counts from here; where servers disagree, it is the earlier */
    double heard_s;    /* the wall time of the last snapshot */
} fleet_clock;

fleet_clock store_clock(store *s);

/* The highest believed log time, and the wall time of the last snapshot, of a server; with no
 * `server`, of a POP; and with no `pop` either, of the fleet. */
typedef struct {
    double newest_s, heard_s;
} store_progress;

store_progress store_read_progress(store *s, const char *pop, const char *server);

/* ---- A server's clock ---- */

typedef struct {
    double heard_s;   /* the wall time of its last snapshot */
    int64_t newest_s; /* the end of its latest believed window, or 0 */
    /* Of its last snapshot, believed or not: */
    int64_t said_s, length_s; /* the end and the length of its window */
    double lead_s;
    int64_t paced; /* it came as long after the one before as their windows are apart */
} server_clock;

typedef struct {
    double ahead_s; /* negative if it is behind, and 0 if nothing shows it to be wrong */
    double zone_s;  /* the offset from UTC that would explain it, or 0 */
} clock_error;

clock_error clock_error_of(const server_clock *server, const fleet_clock *fleet);

/* ---- Judging, for ingest ---- */

typedef enum {
    DOUBT_NONE,
    DOUBT_AHEAD,        /* of the wall clock, with which another server agrees */
    DOUBT_JUMPED,       /* into the future */
    DOUBT_BEHIND,       /* by over a month, though its windows come at the pace of live ones */
    DOUBT_STEPPED_BACK, /* its stream went on from an earlier time */
    DOUBTS
} clock_doubt;

/* They are stored. */
extern const char *const clock_doubt_names[DOUBTS];

/* A server's snapshots of one stream whose windows start in a span, and are not rolled up. */
typedef struct {
    clock_doubt doubt;
    int64_t server_id;
    snapshot_id numbers;
    int64_t since_s, until_s;
} clock_suspects;

typedef struct {
    int64_t server_id;
    double lead_s;
    clock_doubt doubt;
    clock_suspects earlier; /* stored snapshots that this one shows to be wrong */
} clock_verdict;

/* Call it before judging. If the collector's own clock was set back, it restates what is known of
 * each server by the new one, so that none of them seems to have jumped ahead of the others. */
void clock_follow_wall(store *s, double now_s);

/* Judges a snapshot that has just come, and notes it in its server's row, made if need be. */
clock_verdict clock_judge(store *s, const snapshot *head, double now_s);

/* The largest lead that is believed now. It is a few minutes, unless every server is ahead: then
 * they all log local time, or the collector's own clock is slow. */
double clock_believed_lead_s(store *s);
