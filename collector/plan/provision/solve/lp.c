#include "collector/plan/provision/solve/lp.h"

#include <math.h>
#include <setjmp.h>

#include "core/base/mem.h"

static int swallow(void *context, const char *text)
{
    (void)context;
    (void)text;
    return 1;
}

static void give_up(void *escape)
{
    longjmp(*(jmp_buf *)escape, 1);
}

bool prov_lp_run(void (*work)(glp_prob *lp, void *context), void *context)
{
    jmp_buf escape;
    if (setjmp(escape)) {
        glp_free_env();
        return false;
    }
    glp_term_hook(swallow, NULL);
    glp_error_hook(give_up, &escape);
    work(glp_create_prob(), context);
    glp_free_env();
    return true;
}

prov_column prov_column_new(size_t most_entries)
{
    return (prov_column){0, mem_array(most_entries + 1, sizeof(int)),
                         mem_array(most_entries + 1, sizeof(double))};
}

void prov_column_free(prov_column *c)
{
    free(c->rows);
    free(c->values);
}

static int kind_of_bounds(double low, double high)
{
    if (!isfinite(low))
        return isfinite(high) ? GLP_UP : GLP_FR;
    return !isfinite(high) ? GLP_LO : high > low + 1e-12 ? GLP_DB : GLP_FX;
}

int prov_lp_add_row(glp_prob *lp, double low, double high)
{
    int index = glp_add_rows(lp, 1);
    glp_set_row_bnds(lp, index, kind_of_bounds(low, high), low, high);
    return index;
}

void prov_lp_bound_column(glp_prob *lp, int index, double low, double high)
{
    glp_set_col_bnds(lp, index, kind_of_bounds(low, high), low, high);
}

void prov_lp_set_column(glp_prob *lp, int index, const prov_column *c, double low, double high)
{
    glp_set_mat_col(lp, index, c->count, c->rows, c->values);
    glp_set_obj_coef(lp, index, c->cost);
    prov_lp_bound_column(lp, index, low, high);
}

int prov_lp_add_column(glp_prob *lp, const prov_column *c, double low, double high)
{
    int index = glp_add_cols(lp, 1);
    prov_lp_set_column(lp, index, c, low, high);
    return index;
}

void prov_lp_drop_columns(glp_prob *lp, int first, double price, size_t *tags)
{
    int last = glp_get_num_cols(lp), dropped = 0, *indexes = glp_alloc(last + 1, sizeof(int));
    for (int index = first; index <= last; index++)
        if (glp_get_col_stat(lp, index) == GLP_NL && glp_get_col_lb(lp, index) == 0 &&
            glp_get_col_dual(lp, index) > price)
            indexes[++dropped] = index;
        else if (tags)
            tags[index - first - dropped] = tags[index - first];
    if (dropped)
        glp_del_cols(lp, dropped, indexes);
    glp_free(indexes);
}

bool prov_lp_solve(glp_prob *lp)
{
    glp_smcp control;
    glp_init_smcp(&control);
    control.msg_lev = GLP_MSG_OFF;
    control.it_lim = 2000 + 40 * glp_get_num_rows(lp);
    if (glp_simplex(lp, &control) == 0 && glp_get_status(lp) == GLP_OPT)
        return true;
    glp_std_basis(lp);
    return glp_simplex(lp, &control) == 0 && glp_get_status(lp) == GLP_OPT;
}
