#include "agent/ship/shipper.h"

#include <time.h>

#include "agent/state/frames.h"
#include "core/base/clock.h"
#include "core/base/random.h"
#include "core/base/units.h"
#include "core/net/loop.h"

enum { FIRST_PAUSE_MS = 250, MAX_PAUSE_MS = 20000, OUTAGE_PER_PAUSE = 10 };

/* The pause is a tenth of the outage so far, so delivery resumes soon after a short one. It has
 * jitter, so that a fleet's agents do not all retry at once. */
static void back_off(shipper *s)
{
    if (!s->failing_since_ms)
        s->failing_since_ms = loop_now_ms();
    uint64_t pause_ms = FIRST_PAUSE_MS + (loop_now_ms() - s->failing_since_ms) / OUTAGE_PER_PAUSE;
    uint64_t half_ms = (pause_ms < MAX_PAUSE_MS ? pause_ms : MAX_PAUSE_MS) / 2;
    s->retry_at_ms = loop_now_ms() + half_ms + random_scale(random_mix(uv_hrtime()), half_ms);
}

static const char *known_reason(const shipper *s)
{
    const char *waiting = s->output->trouble ? s->output->trouble(s->output) : NULL;
    return waiting ? waiting : s->failure.kind ? s->failure.text : NULL;
}

static void on_done(void *context, output_result result, const char *why)
{
    shipper *s = context;
    s->busy = false;
    if (result == OUTPUT_FAILED) {
        s->counts.failures++;
        error_set(&s->failure, "%s", why);
        notice_warn_limited(&s->failure_limit, "%s. Snapshots wait in the spool", why);
        back_off(s);
        return;
    }
    if (result == OUTPUT_REFUSED) {
        spool_refused(s->spool, why);
        error_set(&s->failure, "%s. Those snapshots are set aside", why);
    } else {
        if (s->failure.kind)
            notice_info("snapshots are being delivered again");
        s->failure.kind = ERROR_NONE;
        spool_delivered(s->spool);
        s->counts.delivered_bytes += s->sending_bytes;
        s->delivered_at_s = (double)time(NULL);
    }
    s->failing_since_ms = 0;
    shipper_poll(s);
}

void shipper_use(shipper *s, output *o)
{
    if (s->output)
        s->output->close(s->output);
    s->output = o;
    s->busy = false;
    s->opened_at_s = clock_wall_s();
    s->failure.kind = ERROR_NONE;
    shipper_retry_now(s);
    if (o) {
        o->done = on_done;
        o->context = s;
    }
}

double shipper_backlog_age_s(const shipper *s)
{
    double since_s = spool_oldest_s(s->spool), now_s = clock_wall_s();
    return since_s > 0 && now_s > since_s ? now_s - since_s : 0;
}

/* An output may neither confirm nor fail, as when a broker or a mount hangs. */
static void check_backlog(shipper *s)
{
    double age_s = shipper_backlog_age_s(s);
    s->overdue.kind = ERROR_NONE;
    if (age_s < s->overdue_after_s)
        return;
    error_set(&s->overdue, "the oldest undelivered snapshot has waited %s",
              units_duration(age_s).text);
    bool stalled = clock_wall_s() - MAX(s->delivered_at_s, s->opened_at_s) > s->overdue_after_s + 1;
    const char *reason = known_reason(s);
    if (reason)
        error_set(&s->overdue, "%s (%s)", reason, s->overdue.text);
    else if (!stalled)
        error_set(&s->overdue, "%s, and the backlog is being sent", s->overdue.text);
    else
        error_set(&s->overdue, "%s, and the output does not answer. Check it, and the network",
                  s->overdue.text);
    if (stalled && !reason)
        notice_warn_limited(&s->overdue_limit, "%s", s->overdue.text);
}

void shipper_poll(shipper *s)
{
    check_backlog(s);
    AUTO(buffer) frames = {0};
    if (!s->busy && loop_now_ms() >= s->retry_at_ms && spool_peek(s->spool, &frames)) {
        frames_coarsen(&frames, s->output->frame_limit_bytes);
        s->busy = true;
        s->sending_bytes = frames.length;
        s->output->send(s->output, &frames);
    }
}

void shipper_retry_now(shipper *s)
{
    s->retry_at_ms = s->failing_since_ms = 0;
}

const char *shipper_trouble(const shipper *s)
{
    return s->overdue.kind ? s->overdue.text : known_reason(s);
}
