#include "collector/report/advice/advise.h"

#include "core/base/units.h"
#include "core/model/cache/model_file.h"

enum { SHOWN_SOURCES = 2, SHOWN_CLASSES = 8 };

/* A terminal names the sources that have this share of their cause, and this many times their share
 * of all requests. */
#define NOTABLE_EXCESS 1.5
#define NOTABLE_SOURCE 0.2
#define MUCH_MORE_ROOM 1.5

static const char *class_name(const advise_answer *a, size_t id)
{
    return id == TTL_EVERY_CLASS ? "*" : class_table_name(a->classes, (uint16_t)id);
}

static units_text value_text(action_kind kind, double value)
{
    if (isnan(value))
        return (units_text){""};
    if (kind == ACTION_TTL || kind == ACTION_CACHEABLE || kind == ACTION_IDLE_EXPIRY)
        return units_duration(value);
    return kind == ACTION_ADMISSION || kind == ACTION_KEYS ? units_count(value)
                                                           : units_bytes(value);
}

/* Such as "ttl web 1 h", for the caller to free. */
static char *action_title(const advise_answer *a, const action *one)
{
    const char *what = *one->subject || one->class_id == TTL_EVERY_CLASS
                           ? one->subject
                           : class_name(a, one->class_id);
    AUTO_FREE char *clean = text_clean_copy(what);
    units_text value = value_text(one->kind, one->value);
    return mem_printf("%s%s%s%s%s", action_kind_name(one->kind), *clean ? " " : "", clean,
                      *value.text ? " " : "", value.text);
}

static double a_month(const advise_answer *a, double bytes)
{
    return a->advice.months > 0 ? bytes / a->advice.months : NAN;
}

static json_t *forecast_json(const advise_answer *a, const advice_prices *prices, const forecast *f)
{
    return json_pack("{so so so so so}", "request_hit_rate", json_of_number(f->hit_rates.requests),
                     "byte_hit_rate", json_of_number(f->hit_rates.bytes), "origin_bytes",
                     json_of_number(round(f->origin_bytes)), "written_bytes",
                     json_of_number(round(f->written_bytes)), "usd_per_month",
                     json_of_number(advice_usd_a_month(&a->advice, prices, f)));
}

static void add_actions(const advise_answer *a, const advice_prices *prices, report *out)
{
    static const report_column columns[] = {{"kind"},
                                            {"class"},
                                            {"subject"},
                                            {"value", NULL, REPORT_NUMBER},
                                            {"request_hit_rate", NULL, REPORT_RATE},
                                            {"byte_hit_rate", NULL, REPORT_RATE},
                                            {"request_gain", NULL, REPORT_RATE},
                                            {"byte_gain", NULL, REPORT_RATE},
                                            {"origin_bytes", NULL, REPORT_BYTES},
                                            {"origin_bytes_saved_per_month", NULL, REPORT_BYTES},
                                            {"usd_per_month", NULL, REPORT_USD},
                                            {"written_bytes", NULL, REPORT_BYTES},
                                            {"outdated_share", NULL, REPORT_RATE},
                                            {"needs_judgement", NULL, REPORT_FLAG},
                                            {"evidence"},
                                            {"risk"},
                                            {"config", NULL, REPORT_LINES},
                                            {"title"},
                                            {NULL}};
    report_table *t = report_add_table(out, "actions", NULL, columns);
    const forecast *today = &a->advice.today;
    for (const action *one = a->advice.actions; one < a->advice.actions + a->advice.count; one++) {
        const forecast *f = &one->alone;
        AUTO_FREE char *title = action_title(a, one);
        REPORT_ROW(t, {.text = action_kind_name(one->kind)}, {.text = class_name(a, one->class_id)},
                   {.text = *one->subject ? one->subject : NULL}, {one->value},
                   {f->hit_rates.requests}, {f->hit_rates.bytes},
                   {f->hit_rates.requests - today->hit_rates.requests},
                   {f->hit_rates.bytes - today->hit_rates.bytes}, {f->origin_bytes},
                   {a_month(a, today->origin_bytes - f->origin_bytes)},
                   {advice_usd_a_month(&a->advice, prices, f)}, {f->written_bytes},
                   {f->outdated_share}, {one->needs_judgement}, {.text = one->evidence},
                   {.text = one->risk}, {.text = one->config}, {.text = title});
    }
}

static void add_cause_rows(report_table *t, const char *name, const cause_tally *tally)
{
    for (unsigned cause = MISS_FIRST_USE; cause < CAUSE_COUNT && tally->total.requests > 0; cause++)
        REPORT_ROW(t, {.text = name}, {.text = cause_name(cause)}, {tally->misses[cause].requests},
                   {tally->misses[cause].bytes});
}

typedef struct {
    unsigned cause;
    volume misses;
} ranked_cause;

COMPARATOR(most_misses_first, ranked_cause, DESCENDING(misses.requests), ASCENDING(cause));

static void rank_causes(const cause_tally *tally, ranked_cause ranked[CAUSE_COUNT])
{
    for (unsigned cause = 0; cause < CAUSE_COUNT; cause++)
        ranked[cause] = (ranked_cause){cause, tally->misses[cause]};
    mem_sort(ranked, CAUSE_COUNT, sizeof *ranked, most_misses_first);
}

/* The sources that stand out in a cause, in a few words, for the caller to free. */
static char *notable_sources(const miss_causes *c, unsigned cause)
{
    buffer text = {0};
    size_t shown = 0;
    for (const miss_source *s = c->sources; s < c->sources + c->source_count; s++) {
        double share = s->misses.requests / c->all.misses[cause].requests;
        bool is_first = s == c->sources || s[-1].kind != s->kind || s[-1].cause != s->cause;
        if (s->cause == cause && is_first && share >= NOTABLE_SOURCE &&
            share > NOTABLE_EXCESS * s->usual_share && shown++ < SHOWN_SOURCES)
            buffer_printf(&text, "%s%s %.30s %.0f%%", text.length ? ", " : "",
                          miss_source_kind_name(s->kind), s->name, 100 * fmin(share, 1));
    }
    return text.data;
}

static void show_causes(const advise_answer *a, report *out)
{
    static const report_column columns[] = {{"", "cause"},
                                            {"", "of requests", REPORT_RATE},
                                            {"", "of bytes", REPORT_RATE},
                                            {"", "mostly"},
                                            {NULL}};
    report_table *t = report_add_table(out, NULL, "Why requests miss", columns);
    const cause_tally *all = &a->causes.all;
    ranked_cause ranked[CAUSE_COUNT];
    rank_causes(all, ranked);
    for (const ranked_cause *c = ranked; c < ranked + CAUSE_COUNT && c->misses.requests > 0; c++) {
        AUTO_FREE char *sources = notable_sources(&a->causes, c->cause);
        REPORT_ROW(t, {.text = cause_name(c->cause)}, {c->misses.requests / all->total.requests},
                   {c->misses.bytes / all->total.bytes}, {.text = sources});
    }
}

static void add_classes(const advise_answer *a, report *out)
{
    static const report_column columns[] = {{"class", "class"},
                                            {"requests", "requests", REPORT_COUNT},
                                            {"bytes", NULL, REPORT_BYTES},
                                            {"request_hit_rate", "request hits", REPORT_RATE},
                                            {"byte_hit_rate", "byte hits", REPORT_RATE},
                                            {"main_cause", "main cause"},
                                            {NULL}};
    bool is_shown = a->causes.class_count > 1 && a->causes.class_count <= SHOWN_CLASSES;
    report_table *t = report_add_table(out, "classes", is_shown ? "Classes" : NULL, columns);
    for (size_t id = 0; id < a->causes.class_count; id++) {
        const cause_tally *c = &a->causes.classes[id];
        volume hits = cause_tally_hits(c);
        ranked_cause ranked[CAUSE_COUNT];
        rank_causes(c, ranked);
        if (c->total.requests > 0)
            REPORT_ROW(t, {.text = class_name(a, id)}, {c->total.requests}, {c->total.bytes},
                       {hits.requests / c->total.requests}, {hits.bytes / c->total.bytes},
                       {.text = ranked->cause ? cause_name(ranked->cause) : NULL});
    }
}

static void add_causes(const advise_answer *a, report *out)
{
    static const report_column causes[] = {{"class"},
                                           {"cause"},
                                           {"requests", NULL, REPORT_COUNT},
                                           {"bytes", NULL, REPORT_BYTES},
                                           {NULL}};
    report_table *t = report_add_table(out, "causes", NULL, causes);
    add_cause_rows(t, "*", &a->causes.all);
    for (size_t id = 0; id < a->causes.class_count; id++)
        add_cause_rows(t, class_name(a, id), &a->causes.classes[id]);
}

static void add_sources(const advise_answer *a, bool is_shown, report *out)
{
    static const report_column columns[] = {{"cause", "cause"},
                                            {"by", "by"},
                                            {"requests", "requests", REPORT_COUNT},
                                            {"bytes", "bytes", REPORT_BYTES},
                                            {"name", "name"},
                                            {NULL}};
    report_table *t = report_add_table(out, "who", is_shown ? "Who misses" : NULL, columns);
    for (const miss_source *s = a->causes.sources; s < a->causes.sources + a->causes.source_count;
         s++)
        REPORT_ROW(t, {.text = s->cause ? cause_name(s->cause) : "*"},
                   {.text = miss_source_kind_name(s->kind)}, {s->misses.requests},
                   {s->misses.bytes}, {.text = s->name});
}

static void add_curves(const advise_answer *a, bool is_shown, report *out)
{
    static const report_column columns[] = {{"kind", "setting"},
                                            {"class", "class"},
                                            {"value", NULL, REPORT_NUMBER},
                                            {"value_text", "value"},
                                            {"request_hit_rate", "request hits", REPORT_RATE},
                                            {"byte_hit_rate", "byte hits", REPORT_RATE},
                                            {"written_bytes", "written", REPORT_BYTES},
                                            {"outdated_share", "outdated", REPORT_RATE},
                                            {NULL}};
    report_table *t =
        report_add_table(out, "curves", is_shown ? "Each value that was tried" : NULL, columns);
    for (const advice_point *p = a->advice.points; p < a->advice.points + a->advice.point_count;
         p++)
        REPORT_ROW(t, {.text = action_kind_name(p->kind)}, {.text = class_name(a, p->class_id)},
                   {p->value}, {.text = value_text(p->kind, p->value).text},
                   {p->forecast.hit_rates.requests}, {p->forecast.hit_rates.bytes},
                   {p->forecast.written_bytes}, {p->forecast.outdated_share});
}

static void show_forecast(report_table *t, const advise_answer *a, const advice_prices *prices,
                          const char *name, const forecast *f)
{
    bool is_today = f == &a->advice.today;
    REPORT_ROW(t, {.text = name}, {f->hit_rates.requests}, {f->hit_rates.bytes},
               {a_month(a, f->origin_bytes)}, {a_month(a, f->written_bytes)},
               {is_today ? NAN : advice_usd_a_month(&a->advice, prices, f)});
}

/* Whether some of the actions have lines in common, which must not be pasted twice. */
static bool share_lines(const advice *found)
{
    size_t apart = 0;
    for (size_t i = 0; i < found->count; i++)
        apart += strlen(found->actions[i].config);
    return found->count > 1 && strlen(found->together_config) < apart;
}

static void show_actions(const advise_answer *a, const advice_prices *prices, report *out)
{
    static const report_column columns[] = {{"", "action"},
                                            {"", "request hits", REPORT_RATE},
                                            {"", "byte hits", REPORT_RATE},
                                            {"", "origin/month", REPORT_BYTES},
                                            {"", "written/month", REPORT_BYTES},
                                            {"", "saves/month", REPORT_USD},
                                            {NULL}};
    const advice *found = &a->advice;
    report_table *t = report_add_table(out, NULL, "What to change, each alone", columns);
    show_forecast(t, a, prices, "today", &found->today);
    for (const action *one = found->actions; one < found->actions + found->count; one++) {
        AUTO_FREE char *title = action_title(a, one);
        AUTO_FREE char *name = mem_printf("%zu. %s", (size_t)(one - found->actions) + 1, title);
        AUTO_FREE char *about = mem_printf(
            "%s%s. Evidence: %s Risk: %s", name,
            one->needs_judgement ? ", which needs your judgement" : "", one->evidence, one->risk);
        show_forecast(t, a, prices, name, &one->alone);
        report_add_listing(out, about, one->config);
    }
    if (found->count > 1 && !a->is_from_snapshots)
        show_forecast(t, a, prices, "all together", &found->together);
    if (share_lines(found))
        report_add_listing(out, "Some of those share lines. To make all the changes, use these:",
                           found->together_config);
}

static void note_basis(const advise_answer *a, const advice_prices *prices, report *out)
{
    const advice *found = &a->advice;
    AUTO_FREE char *bound =
        mem_printf(" No cache %s could hit more than %.1f%% and %.1f%% with these keys.",
                   found->today.cache_bytes > 0 ? "of this size" : "of any size",
                   100 * a->bound_rates.requests, 100 * a->bound_rates.bytes);
    report_note(out, "%s requests over %s. %s %.1f%% of them and %.1f%% of their bytes.%s",
                units_count(a->causes.all.total.requests).text, units_duration(a->seconds).text,
                a->has_status ? "The log shows hits on" : "The assumed cache hits",
                100 * found->today.hit_rates.requests, 100 * found->today.hit_rates.bytes,
                a->is_from_snapshots ? "" : bound);
    if (!isnan(a->agreement))
        report_note(out,
                    "The fitted model hits %.1f%% and %.1f%%, and gets %.1f%% of the outcomes "
                    "right. `cacheprint fit` describes it.",
                    100 * found->replayed_hit_rates.requests, 100 * found->replayed_hit_rates.bytes,
                    100 * a->agreement);
    if (a->sampled_share < 1)
        report_note(out, "The replays use a sample of the objects, with %.0f%% of the requests.",
                    fmax(1, 100 * a->sampled_share));
    if (found->count)
        report_note(out,
                    "Dollars are at $%g a GB from the origin and $%g a GB-month of cache "
                    "(--miss-cost, --storage-cost).",
                    prices->miss_usd_per_gb, prices->storage_usd_per_gb_month);
    if (found->count && a->server == LOG_SERVER_NONE)
        report_note(
            out,
            "The log does not show which server wrote it. For its own lines, give --server-model.");
}

static void warn_of_room(const advice *found, report *out)
{
    double needed = found->together.held_bytes;
    for (size_t i = 0; i < found->count; i++)
        needed = fmax(needed, found->actions[i].alone.held_bytes);
    if (found->today.cache_bytes == 0 && needed > MUCH_MORE_ROOM * found->today.held_bytes)
        report_warn(out,
                    "these gains need up to %s of room, and the log shows only that the cache "
                    "holds %s. Give its size with --cache-size",
                    units_bytes(needed).text, units_bytes(found->today.held_bytes).text);
}

static void set_fields(const advise_answer *a, const advice_prices *prices, report *out)
{
    const advice *found = &a->advice;
    json_t *together = forecast_json(a, prices, &found->together);
    json_object_set_new(together, "config", json_of_text(found->together_config));
    report_set(out, "requests", json_of_number(a->causes.all.total.requests));
    report_set(out, "bytes", json_of_number(a->causes.all.total.bytes));
    report_set(out, "request_hit_rate", json_of_number(found->today.hit_rates.requests));
    report_set(out, "byte_hit_rate", json_of_number(found->today.hit_rates.bytes));
    report_set(out, "today", forecast_json(a, prices, &found->today));
    report_set(out, "together", together);
    report_set(out, "bound",
               json_pack("{so so}", "request_hit_rate", json_of_number(a->bound_rates.requests),
                         "byte_hit_rate", json_of_number(a->bound_rates.bytes)));
    report_set(out, "model", a->is_from_snapshots ? json_null() : cache_model_json(&a->model));
    report_set(out, "basis", json_string(a->is_from_snapshots ? "snapshots" : "log"));
    report_set(out, "seconds", json_of_number(a->seconds));
    report_set(out, "agreement", json_of_number(a->agreement));
    report_set(out, "sampled_share", json_of_number(a->sampled_share));
    json_t *assumptions = json_array();
    const text_list *remarks = &report_notes(out)->remarks;
    for (size_t i = 0; i < remarks->count; i++)
        json_array_append_new(assumptions, json_of_text(remarks->items[i]));
    report_set(out, "notes", assumptions);
}

/* Twice the size, if that was tried, gains and does not pay. */
static const advice_point *unpaid_size(const advice *found)
{
    for (const advice_point *p = found->points; p < found->points + found->point_count; p++) {
        volume after = p->forecast.hit_rates, today = found->today.hit_rates;
        if (p->kind == ACTION_SIZE && p->forecast.cache_bytes > found->today.cache_bytes &&
            fmax(after.requests - today.requests, after.bytes - today.bytes) >= ADVICE_WORTHWHILE)
            return p;
    }
    return NULL;
}

static void advise_nothing(const advise_answer *a, const advice_prices *prices, report *out)
{
    const advice_point *size = unpaid_size(&a->advice);
    if (size)
        report_advise(
            out,
            "Nothing is worth changing. A cache of %s would hit %.1f%% of requests and "
            "%.1f%% of bytes, but at $%g a GB from the origin and $%g a GB-month of cache "
            "it costs more than it saves (--miss-cost, --storage-cost).",
            units_bytes(size->value).text, 100 * size->forecast.hit_rates.requests,
            100 * size->forecast.hit_rates.bytes, prices->miss_usd_per_gb,
            prices->storage_usd_per_gb_month);
    else if (a->is_from_snapshots && a->has_status && !a->has_trials)
        report_advise(out, "No change is advised, as no model of the cache explains the log of "
                           "this time. The cache may have just changed: ask again later, or give "
                           "`cacheprint advise` the newest log alone.");
    else
        report_advise(out,
                      "Nothing is worth changing: no change that was tried adds %.0f point to a "
                      "hit rate.",
                      100 * ADVICE_WORTHWHILE);
    if (!a->has_status)
        report_advise(out, "That is for the assumed cache: only a cache status shows a real one's "
                           "limits.");
}

static void advise_first_action(const advise_answer *a, report *out)
{
    const action *best = a->advice.actions;
    AUTO_FREE char *title = action_title(a, best);
    report_advise(out,
                  "Start with %s: the hit rate goes from %.1f%% to %.1f%% of requests, and from "
                  "%.1f%% to %.1f%% of bytes.",
                  title, 100 * a->advice.today.hit_rates.requests,
                  100 * best->alone.hit_rates.requests, 100 * a->advice.today.hit_rates.bytes,
                  100 * best->alone.hit_rates.bytes);
}

void advise_report(const advise_answer *a, const advise_question *q, bool shows_details,
                   report *out)
{
    const advice_prices *prices = &q->prices;
    bool has_causes = a->causes.all.total.requests > 0;
    if (has_causes)
        note_basis(a, prices, out);
    add_actions(a, prices, out);
    if (a->is_compared)
        advise_report_comparison(&a->comparison, prices, out);
    advise_report_outlooks(a, q->byte_target > 0 || q->request_target > 0, out);
    warn_of_room(&a->advice, out);
    set_fields(a, prices, out);
    add_causes(a, out);
    show_causes(a, out);
    add_classes(a, out);
    add_sources(a, shows_details, out);
    add_curves(a, shows_details, out);
    if (!has_causes) {
        report_advise(out,
                      "These snapshots do not say why requests miss, as an older agent or scan "
                      "made them. Upgrade it, or run `cacheprint advise` on the log.");
    } else if (!a->advice.count) {
        advise_nothing(a, prices, out);
    } else {
        show_actions(a, prices, out);
        advise_first_action(a, out);
    }
}
