/* The paper's OPT (Eq. 1 to 12) as a mixed-integer linear programme.
 *
 * Each site picks one eviction age from a grid, which takes the product out of Eq. 4. By hash, a
 * share is then continuous. By users its bytes are not linear in it, so it too is picked from a
 * grid. A cache may be left with room to spare, which in truth lengthens its age; so a solution is
 * at least as good as the programme says. The objective is in percent of the load. */
#include <ctype.h>
#include <errno.h>
#include <math.h>
#include <stdarg.h>
#include <string.h>

#include "collector/plan/provision/solve/lp.h"
#include "collector/plan/provision/solve/solvers.h"
#include "core/base/mem.h"

enum { MOST_COLUMNS = 600000, COLUMN_BUDGET = 5000, FEWEST_AGES = 8, MOST_AGES = 48 };

typedef struct {
    const prov_problem *p;
    const provision_settings *settings;
    const double *start;
    const char *path;
    size_t age_count, level_count; /* each grid has one more, which is the start's */
    double load_bps;
    /* The first row or column of each kind. */
    int class_rows, pair_rows, level_rows, capacity_rows, move_row, share_columns;
    int *limit_rows, *age_columns;
    prov_column column;
    prov_part *parts;
    prov_use *uses;
    double *shares, *incumbent, deadline_ms;
    bool found, finished;
} programme;

typedef struct {
    char text[48];
} label;

/* Names in an LP file have few characters to choose from; the index keeps them apart. */
static label label_of(const char *name, size_t index)
{
    label l;
    snprintf(l.text, sizeof l.text, "%.32s_%zu", name, index + 1);
    for (char *c = l.text; *c; c++)
        *c = isascii(*c) && isalnum(*c) ? *c : '_';
    return l;
}

#define CLASS(j) label_of(m->p->classes[j].name, j).text
#define SITE(i) label_of(m->p->sites[i].name, i).text

/* Names a row or column, and returns its index. */
PRINTF_LIKE(4)
static int named(void (*set)(glp_prob *, int, const char *), glp_prob *lp, int index,
                 const char *format, ...)
{
    char name[160];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(name, sizeof name, format, arguments);
    va_end(arguments);
    set(lp, index, name);
    return index;
}

#define ROW(low, high, ...) named(glp_set_row_name, lp, prov_lp_add_row(lp, low, high), __VA_ARGS__)
#define COLUMN(low, high, ...) \
    named(glp_set_col_name, lp, prov_lp_add_column(lp, &m->column, low, high), __VA_ARGS__)

static void add_shared_rows(programme *m, glp_prob *lp)
{
    const prov_problem *p = m->p;
    size_t sites = p->site_count, pairs = p->class_count * sites;
    m->class_rows = glp_get_num_rows(lp) + 1;
    for (size_t j = 0; j < p->class_count; j++)
        ROW(p->classes[j].whole, p->classes[j].whole, "assigned(%s)", CLASS(j));
    m->pair_rows = glp_get_num_rows(lp) + 1;
    for (size_t at = 0; at < pairs; at++)
        ROW(0, 0, "summed(%s,%s)", CLASS(at / sites), SITE(at % sites));
    m->level_rows = glp_get_num_rows(lp) + 1;
    for (size_t at = 0; at < pairs && p->search->by_users; at++)
        ROW(-INFINITY, 1, "one_share(%s,%s)", CLASS(at / sites), SITE(at % sites));
    m->capacity_rows = glp_get_num_rows(lp) + 1;
    for (size_t i = 0; i < sites; i++)
        for (size_t h = 0; h < p->hour_count; h++)
            ROW(-INFINITY, p->sites[i].usable_bps / m->load_bps, "capacity(%s,%zu)", SITE(i),
                h + 1);
    for (size_t j = 0; j < p->class_count; j++)
        if (isfinite(p->classes[j].miss_limit_bps) && p->classes[j].load_bps > 0)
            m->limit_rows[j] =
                ROW(-INFINITY, prov_miss_aim_bps(&p->classes[j]) / p->classes[j].load_bps,
                    "miss_rate(%s)", CLASS(j));
    if (p->has_today && isfinite(p->move_limit_bps))
        m->move_row = ROW(-INFINITY, prov_move_aim_bps(p) / m->load_bps, "moves");
}

/* Eq. 9 to 11. Returns the first of the class's rows by domain, or 0 if it needs none. */
static int add_redundancy(programme *m, glp_prob *lp, size_t j)
{
    const prov_problem *p = m->p;
    if (p->classes[j].redundancy < 2)
        return 0;
    int total = ROW((double)p->classes[j].redundancy, INFINITY, "redundancy(%s)", CLASS(j));
    for (size_t d = 0; d < p->domain_count; d++) {
        prov_column_start(&m->column, 0);
        prov_column_put(&m->column, total, 1);
        prov_column_put(&m->column, ROW(0, INFINITY, "held(%s,%zu)", CLASS(j), d + 1),
                        -prov_redundant_share(p, j));
        glp_set_col_kind(lp, COLUMN(0, 1, "counts(%s,%zu)", CLASS(j), d + 1), GLP_BV);
    }
    return total + 1;
}

/* Returns the row that the share and what has left of it must fill, or 0 if it had none. */
static int add_leaving(programme *m, glp_prob *lp, size_t j, size_t i)
{
    const prov_problem *p = m->p;
    double today = p->today[j * p->site_count + i];
    if (today <= 0)
        return 0;
    int row = ROW(today, INFINITY, "today(%s,%s)", CLASS(j), SITE(i));
    prov_column_start(&m->column,
                      100 * p->classes[j].refill_bytes * p->refill_bps_per_byte / m->load_bps);
    prov_column_put(&m->column, row, 1);
    prov_column_put(&m->column, m->move_row, p->classes[j].load_bps / m->load_bps);
    COLUMN(0, today, "leaves(%s,%s)", CLASS(j), SITE(i));
    return row;
}

static void add_shares(programme *m, glp_prob *lp)
{
    const prov_problem *p = m->p;
    prov_column_start(&m->column, 0);
    m->share_columns = glp_add_cols(lp, (int)(p->class_count * p->site_count));
    for (size_t j = 0; j < p->class_count; j++) {
        int domain_rows = add_redundancy(m, lp, j);
        for (size_t i = 0, at = j * p->site_count; i < p->site_count; i++, at++) {
            int today_row = add_leaving(m, lp, j, i), index = m->share_columns + (int)at;
            prov_column_start(&m->column, 0);
            prov_column_put(&m->column, m->class_rows + (int)j, 1);
            prov_column_put(&m->column, m->pair_rows + (int)at, -1);
            prov_column_put(&m->column, today_row, 1);
            prov_column_put(&m->column, domain_rows ? domain_rows + (int)p->sites[i].domain : 0, 1);
            for (size_t h = 0; h < p->hour_count; h++)
                prov_column_put(&m->column, m->capacity_rows + (int)(i * p->hour_count + h),
                                p->demand_bps[h * p->class_count + j] / m->load_bps);
            prov_lp_set_column(lp, index, &m->column, p->low[at], p->high[at]);
            named(glp_set_col_name, lp, index, "share(%s,%s)", CLASS(j), SITE(i));
        }
    }
}

/* The columns of one class at a site with age number `k`, whose three rows begin at `rows`. */
static void add_class_at_age(programme *m, glp_prob *lp, size_t j, size_t i, size_t k, double age_s,
                             int rows)
{
    const prov_problem *p = m->p;
    const prov_class *c = &p->classes[j];
    size_t at = j * p->site_count + i;
    bool by_users = p->search->by_users;
    for (size_t level = 0; level <= m->level_count && p->high[at] > 0; level++) {
        double share = !by_users ? 1
                       : level   ? c->whole * (double)level / (double)m->level_count
                                 : m->start[at];
        if (share <= PROV_ZERO_SHARE)
            continue;
        prov_use use = prov_use_of_part(p->search->periods, by_users, (prov_part){j, share}, age_s);
        prov_column_start(&m->column, 100 * use.miss_bps / m->load_bps);
        prov_column_put(&m->column, m->pair_rows + (int)at, share);
        prov_column_put(&m->column, by_users ? m->level_rows + (int)at : 0, 1);
        prov_column_put(&m->column, rows, use.bytes / p->sites[i].cache_bytes);
        prov_column_put(&m->column, rows + 1, share * p->demand_bps[j] / m->load_bps);
        prov_column_put(&m->column, rows + 2, 1);
        if (m->limit_rows[j])
            prov_column_put(&m->column, m->limit_rows[j], use.miss_bps / c->load_bps);
        int index = COLUMN(0, 1, "at(%s,%s,%zu,%zu)", CLASS(j), SITE(i), k, level);
        if (by_users)
            glp_set_col_kind(lp, index, GLP_BV);
    }
}

static double age_with(programme *m, const double *shares, size_t i)
{
    size_t count = prov_parts_of(m->p, shares, i, m->parts);
    return prov_model_run(m->p->search, m->parts, count, m->p->sites[i].cache_bytes, m->uses);
}

/* Age 0 of the grid is the start's. The rest run from the site's shortest to never being full. */
static void add_site(programme *m, glp_prob *lp, size_t i)
{
    const prov_problem *p = m->p;
    const prov_curves *curves = p->search->periods;
    double first = prov_place_of_age(curves, age_with(m, p->high, i));
    double span = (double)curves->knot_count - 1 - first;
    int choice = ROW(1, 1, "one_age(%s)", SITE(i));
    for (size_t k = 0; k <= m->age_count; k++) {
        double place = first + span * ((double)k - 1) / ((double)m->age_count - 1);
        double age_s = k ? prov_age_of_place(curves, place + 1e-9) : age_with(m, m->start, i);
        int rows = ROW(-INFINITY, 0, "cache(%s,%zu)", SITE(i), k);
        ROW(-INFINITY, 0, "load(%s,%zu)", SITE(i), k);
        ROW(-INFINITY, 0, "open(%s,%zu)", SITE(i), k);
        prov_column_start(&m->column, 0);
        prov_column_put(&m->column, choice, 1);
        prov_column_put(&m->column, rows, -1 - 1e-6);
        prov_column_put(&m->column, rows + 1, -p->sites[i].usable_bps / m->load_bps);
        prov_column_put(&m->column, rows + 2, -(double)p->class_count);
        int index = COLUMN(0, 1, "age(%s,%zu)", SITE(i), k);
        glp_set_col_kind(lp, index, GLP_BV);
        if (!k)
            m->age_columns[i] = index;
        for (size_t j = 0; j < p->class_count; j++)
            add_class_at_age(m, lp, j, i, k, age_s, rows);
    }
}

static void build(programme *m, glp_prob *lp)
{
    glp_set_prob_name(lp, "cacheprint provision");
    glp_set_obj_name(lp, "miss_percent");
    add_shared_rows(m, lp);
    add_shares(m, lp);
    for (size_t i = 0; i < m->p->site_count; i++)
        add_site(m, lp, i);
}

static void on_node(glp_tree *tree, void *context)
{
    programme *m = context;
    if (prov_stopped(m->p))
        glp_ios_terminate(tree);
    if (glp_ios_reason(tree) == GLP_IHEUR && m->incumbent) {
        glp_ios_heur_sol(tree, m->incumbent);
        m->incumbent = NULL;
    }
}

/* Searches for `portion` of the time that is left. True if it ran to the end. */
static bool branch(programme *m, glp_prob *lp, double portion)
{
    double end_ms = glp_time() + portion * (m->deadline_ms - glp_time());
    glp_smcp relaxed;
    glp_init_smcp(&relaxed);
    relaxed.msg_lev = GLP_MSG_OFF;
    relaxed.tm_lim = (int)fmax(1, end_ms - glp_time());
    if (glp_simplex(lp, &relaxed) != 0 || glp_get_status(lp) != GLP_OPT)
        return glp_get_status(lp) == GLP_NOFEAS;
    glp_iocp whole;
    glp_init_iocp(&whole);
    whole.msg_lev = GLP_MSG_OFF;
    whole.tm_lim = (int)fmax(1, end_ms - glp_time());
    whole.mip_gap = 1e-5;
    whole.tol_int = 1e-7;
    whole.cb_func = on_node;
    whole.cb_info = m;
    int outcome = glp_intopt(lp, &whole), status = glp_mip_status(lp);
    if (status == GLP_OPT || status == GLP_FEAS) {
        m->found = true;
        for (size_t at = 0; at < m->p->class_count * m->p->site_count; at++)
            m->shares[at] = fmax(0, glp_mip_col_val(lp, m->share_columns + (int)at));
    }
    return outcome == 0 || outcome == GLP_EMIPGAP;
}

/* First with the start's ages, which soon gives the tree a solution to prune by. */
static void solve(glp_prob *lp, void *context)
{
    programme *m = context;
    m->deadline_ms = glp_time() + 1000 * m->settings->time_limit_s;
    build(m, lp);
    for (size_t i = 0; i < m->p->site_count; i++)
        prov_lp_bound_column(lp, m->age_columns[i], 1, 1);
    branch(m, lp, 0.25);
    if (m->found) {
        m->incumbent = glp_alloc(glp_get_num_cols(lp) + 1, sizeof(double));
        for (int index = 1; index <= glp_get_num_cols(lp); index++)
            m->incumbent[index] = glp_mip_col_val(lp, index);
    }
    for (size_t i = 0; i < m->p->site_count; i++)
        prov_lp_bound_column(lp, m->age_columns[i], 0, 1);
    m->finished = branch(m, lp, 1);
}

static void write_file(glp_prob *lp, void *context)
{
    programme *m = context;
    build(m, lp);
    m->finished = glp_write_lp(lp, NULL, m->path) == 0;
}

/* Fills in the rest of `m`, and leaves `m->shares` for the caller to free. */
static bool run(programme *m, void (*work)(glp_prob *, void *), error *err)
{
    const prov_problem *p = m->p;
    m->level_count = p->search->by_users ? (size_t)ceil(1 / m->settings->step - 1e-9) : 0;
    size_t per_age = p->class_count * p->site_count * (m->level_count + 1);
    m->age_count = (size_t)fmin(fmax(COLUMN_BUDGET / (double)per_age, FEWEST_AGES), MOST_AGES);
    if (per_age * (m->age_count + 1) > MOST_COLUMNS)
        return error_set(err,
                         "the MILP for %zu classes on %zu sites would have %zu variables, and the "
                         "limit is %d. Use --method best, or fewer classes",
                         p->class_count, p->site_count, per_age * (m->age_count + 1), MOST_COLUMNS);
    m->load_bps = fmax(prov_load_bps(p), 1e-9);
    m->limit_rows = mem_array(p->class_count, sizeof *m->limit_rows);
    m->age_columns = mem_array(p->site_count, sizeof *m->age_columns);
    m->column = prov_column_new(8 + p->hour_count);
    m->parts = mem_array(p->class_count, sizeof *m->parts);
    m->uses = mem_array(p->class_count, sizeof *m->uses);
    m->shares = prov_shares_new(p);
    prov_lp_run(work, m);
    free(m->limit_rows);
    free(m->age_columns);
    prov_column_free(&m->column);
    free(m->parts);
    free(m->uses);
    return true;
}

bool prov_milp(const prov_problem *p, const provision_settings *settings, const double *start,
               prov_best *best, bool *finished, error *err)
{
    programme m = {p, settings, start};
    bool ok = run(&m, solve, err);
    if (m.found)
        prov_offer(best, p, PROV_SEARCH, m.shares);
    *finished = m.finished;
    free(m.shares);
    return ok;
}

bool prov_milp_write(const prov_problem *p, const provision_settings *settings, const double *start,
                     const char *path, error *err)
{
    FILE *probe = fopen(path, "a");
    if (!probe)
        return error_set(err, "%s: %s. Name a file that can be written", path, strerror(errno));
    fclose(probe);
    programme m = {p, settings, start, path};
    bool ok = run(&m, write_file, err);
    free(m.shares);
    return ok &&
           (m.finished || error_set(err, "%s: could not be written. Is the disk full?", path));
}
