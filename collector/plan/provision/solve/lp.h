/* GLPK, kept quiet and kept from aborting. */
#pragma once

#include <glpk.h>
#include <stdbool.h>
#include <stddef.h>

/* Runs `work` on an empty minimisation, then frees this thread's GLPK environment. If GLPK gives
 * up, `work` is cut short and this is false, so `work` must hold no memory that only it could free.
 */
bool prov_lp_run(void (*work)(glp_prob *lp, void *context), void *context);

/* One column as GLPK takes it: the arrays count from 1. */
typedef struct {
    int count;
    int *rows;
    double *values;
    double cost;
} prov_column;

prov_column prov_column_new(size_t most_entries);
void prov_column_free(prov_column *c);

static inline void prov_column_start(prov_column *c, double cost)
{
    c->count = 0;
    c->cost = cost;
}

/* Row 0 stands for a row that the programme does not have. Rows are scaled to about 1, so a far
 * smaller entry would only upset the pivots. */
static inline void prov_column_put(prov_column *c, int row, double value)
{
    if (row && (value > 1e-10 || value < -1e-10)) {
        c->rows[++c->count] = row;
        c->values[c->count] = value;
    }
}

/* Either bound may be infinite. Those that add return the new index. */
int prov_lp_add_row(glp_prob *lp, double low, double high);
int prov_lp_add_column(glp_prob *lp, const prov_column *c, double low, double high);
void prov_lp_set_column(glp_prob *lp, int index, const prov_column *c, double low, double high);
void prov_lp_bound_column(glp_prob *lp, int index, double low, double high);

/* Deletes the columns from `first` on that are out of the basis at 0 and dearer than `price`, and
 * closes up `tags`, which has one item for each of those columns, unless it is NULL. */
void prov_lp_drop_columns(glp_prob *lp, int first, double price, size_t *tags);

/* Solves from the last basis if it can. False unless it reached an optimum. */
bool prov_lp_solve(glp_prob *lp);
