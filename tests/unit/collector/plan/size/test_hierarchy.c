#include "tests/support/check.h"

#include <math.h>
#include <stdlib.h>

#include "collector/plan/size/hierarchy.h"
#include "core/base/random.h"

enum { OBJECTS = 6, PLACEMENTS = 729 };
enum { AT_CHILDREN, AT_PARENT, NOWHERE };

static double around_one(uint64_t *seed)
{
    return exp(4 * random_unit(seed) - 2);
}

typedef struct {
    double children_usd, parent_usd;
    int at_children; /* a bit for each object */
    bool has_parent;
} priced;

/* The digits of `placement`, in base 3, say where each object is. */
static priced price(const hierarchy_prices *p, const rank_group *objects, int placement)
{
    priced sum = {0};
    for (int i = 0; i < OBJECTS; i++, placement /= 3) {
        double size = objects[i].bytes, traffic = p->children * objects[i].requests * size;
        int where = placement % 3;
        sum.children_usd +=
            where == AT_CHILDREN ? p->children * size * p->child_storage : traffic * p->child_link;
        sum.parent_usd += where == AT_PARENT ? size * p->parent_storage
                          : where == NOWHERE ? traffic * p->origin_link
                                             : 0;
        sum.at_children |= (where == AT_CHILDREN) << i;
        sum.has_parent |= where == AT_PARENT;
    }
    sum.parent_usd += sum.has_parent ? p->parent_fixed_usd : 0;
    return sum;
}

TEST(each_way_matches_a_search_of_every_placement)
{
    int with_parent = 0;
    enum { ROUNDS = 400 };
    for (uint64_t round = 0; round < ROUNDS; round++) {
        uint64_t seed = round;
        hierarchy_prices p = {(double)(1 + round % 8)};
        double *prices[] = {&p.child_storage, &p.parent_storage, &p.child_link, &p.origin_link};
        for (size_t i = 0; i < 4; i++)
            *prices[i] = around_one(&seed);
        p.parent_fixed_usd = round % 3 ? 0 : around_one(&seed);
        rank_group objects[OBJECTS];
        for (size_t i = 0; i < OBJECTS; i++) {
            objects[i] = (rank_group){around_one(&seed), 1};
            objects[i].bytes = around_one(&seed);
        }
        double central = INFINITY, no_parent = INFINITY;
        priced selfish = {INFINITY};
        for (int placement = 0; placement < PLACEMENTS; placement++) {
            priced it = price(&p, objects, placement);
            central = fmin(central, it.children_usd + it.parent_usd);
            if (!it.has_parent)
                no_parent = fmin(no_parent, it.children_usd + it.parent_usd);
            if (it.children_usd < selfish.children_usd ||
                (it.at_children == selfish.at_children && it.parent_usd < selfish.parent_usd))
                selfish = it;
        }
        hierarchy_plan plans[HIERARCHY_WAYS];
        hierarchy_solve(&p, objects, OBJECTS, plans);
        assert_near(hierarchy_cost(&p, &plans[HIERARCHY_CENTRAL]), central, 1e-9);
        assert_near(hierarchy_cost(&p, &plans[HIERARCHY_NO_PARENT]), no_parent, 1e-9);
        assert_near(hierarchy_child_cost(&p, &plans[HIERARCHY_DECENTRAL]), selfish.children_usd,
                    1e-9);
        assert_near(hierarchy_parent_cost(&p, &plans[HIERARCHY_DECENTRAL]), selfish.parent_usd,
                    1e-9);
        if (central < no_parent)
            assert_true(p.children > hierarchy_fewest_children(&p));
        with_parent += central < no_parent;
    }
    assert_in_range(with_parent, ROUNDS / 10, ROUNDS * 9 / 10);
}

TEST(with_enough_children_a_parent_pays_and_the_two_ways_agree)
{
    size_t count;
    rank_group *groups = hierarchy_zipf(0.8, 1e7, 1e4, 1e6, &count);
    hierarchy_prices p = {
        .child_storage = 2, .parent_storage = 2, .child_link = 3, .origin_link = 1};
    assert_near(hierarchy_fewest_children(&p), 3 / 1.0 + 1, 1e-12); /* Eq. 6 */
    hierarchy_plan plans[HIERARCHY_WAYS];
    for (int children = 3; children <= 6; children++) {
        p.children = children;
        hierarchy_solve(&p, groups, count, plans);
        assert_int_equal(plans[HIERARCHY_CENTRAL].parent_bytes > 0, children > 4);
    }
    p.children = 1e4; /* Eq. 7 */
    hierarchy_solve(&p, groups, count, plans);
    assert_near(plans[HIERARCHY_DECENTRAL].child_bytes / plans[HIERARCHY_CENTRAL].child_bytes, 1,
                1e-3);
    free(groups);
}

TEST(zipf_groups_equal_the_objects_one_by_one)
{
    enum { COUNT = 300000 };
    double sum = 0, popular = 0, objects = 0;
    for (int rank = 1; rank <= COUNT; rank++)
        sum += pow(rank, -0.7);
    size_t count;
    rank_group *groups = hierarchy_zipf(0.7, COUNT, 10, 1000, &count);
    for (size_t i = 0; i < count; i++) {
        objects += groups[i].objects;
        popular += groups[i].requests >= 1000 * pow(123456, -0.7) / sum ? groups[i].bytes : 0;
    }
    assert_near(objects, COUNT, 0);
    assert_near(popular, 1234560, 124);
    assert_near(groups[0].requests, 1000 / sum, 1e-6);
    free(groups);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_way_matches_a_search_of_every_placement),
        cmocka_unit_test(with_enough_children_a_parent_pays_and_the_two_ways_agree),
        cmocka_unit_test(zipf_groups_equal_the_objects_one_by_one),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
