#include "tests/support/check.h"

#include <math.h>
#include <string.h>

#include "collector/plan/place/exact.h"
#include "collector/plan/place/greedy.h"
#include "core/base/random.h"

enum { POPS = 3, MOST_PAIRS = 12, MOST_SERVERS = 64 };

static const place_pops pops = {{(char *[]){"a", "b", "c"}, POPS}};
static const place_prices prices = {4, 4, 555, 400e6, 4e12, INFINITY};

static place_problem random_problem(uint64_t seed, size_t pairs_a_pop, size_t most_sizes)
{
    place_problem p = {&pops};
    for (size_t i = 0; i < POPS * pairs_a_pop; i++) {
        if (i < pairs_a_pop)
            text_list_add(&p.sources, "source");
        double bps = round(900e6 * pow(random_unit(&seed), 2)), disk = 0;
        place_flow unit =
            place_flow_of(bps, 1500 * random_unit(&seed), (double)random_below(&seed, 3) - 1);
        place_pair pair = {i / pairs_a_pop, i % pairs_a_pop, bps, unit};
        place_flow_add(&pair.hits, unit, random_unit(&seed));
        place_size sizes[3];
        size_t count = 1 + random_below(&seed, most_sizes);
        for (size_t j = 0; j < count; j++)
            sizes[j] = (place_size){disk += round(1e4 * bps * random_unit(&seed)),
                                    sqrt((double)(j + 1) / (double)count)};
        place_add_pair(&p, pair, sizes, count);
    }
    return p;
}

/* Eq. 1, straight from the paper. Returns the saving. */
static double evaluate(const place_problem *p, const uint8_t *sizes, size_t *servers)
{
    double load[POPS] = {0}, disk[POPS] = {0}, saving = 0;
    for (size_t i = 0; i < p->pair_count; i++)
        if (sizes[i]) {
            const place_pair *pair = &p->pairs[i];
            place_size size = p->sizes[pair->first_size + sizes[i] - 1];
            load[pair->pop] += pair->load_bps;
            disk[pair->pop] += size.disk_bytes;
            saving += size.share * (4e-9 * pair->hits.bps_miles + 4e-6 * pair->hits.transit_bps);
        }
    *servers = 0;
    for (int pop = 0; pop < POPS; pop++)
        *servers += (size_t)ceil(fmax(load[pop] / 400e6, disk[pop] / 4e12));
    return saving;
}

/* The best net benefit with at most each number of servers. */
static void brute_force(const place_problem *p, double best[MOST_SERVERS])
{
    uint8_t sizes[MOST_PAIRS] = {0};
    memset(best, 0, MOST_SERVERS * sizeof *best);
    for (size_t digit = 0; digit < p->pair_count;) {
        size_t servers;
        double saving = evaluate(p, sizes, &servers);
        assert_true(servers < MOST_SERVERS);
        best[servers] = fmax(best[servers], saving - 555.0 * (double)servers);
        for (digit = 0; digit < p->pair_count && ++sizes[digit] > p->pairs[digit].size_count;)
            sizes[digit++] = 0;
    }
    for (size_t n = 1; n < MOST_SERVERS; n++)
        best[n] = fmax(best[n], best[n - 1]);
}

TEST(exact_equals_brute_force_at_every_budget)
{
    size_t bound_by_budget = 0;
    for (uint64_t seed = 0; seed < 200; seed++) {
        place_problem p = seed % 2 ? random_problem(seed, 4, 1) : random_problem(seed, 3, 3);
        double best[MOST_SERVERS];
        brute_force(&p, best);
        place_exact *e = place_exact_new(&p, &prices);
        place_plan plan = place_plan_new(&p);
        for (size_t i = 0; i < 12; i++) {
            size_t most = (seed + 5 * i) % 12;
            most = most == 11 ? MOST_SERVERS - 1 : most;
            place_prices limited = prices;
            limited.max_servers = (double)most;
            place_proof proof = place_exact_solve(e, &(place_question){555, (double)most}, &plan);
            error err;
            assert_ok(place_plan_check(&p, &limited, &plan, &err), err);
            assert_near(plan.net_usd, best[most], 1e-5);
            assert_int_equal(proof.status, PLACE_OPTIMAL);
            bound_by_budget += most && best[most] < best[MOST_SERVERS - 1];
        }
        place_plan_clear(&plan);
        place_exact_free(e);
        place_problem_clear(&p);
    }
    assert_true(bound_by_budget > 300);
}

static double count_calls(void *context)
{
    return ++*(double *)context;
}

TEST(a_search_that_stops_early_states_a_true_gap)
{
    size_t statuses[PLACE_MEMORY_LIMIT + 1] = {0};
    for (uint64_t seed = 0; seed < 200; seed++) {
        place_problem p = random_problem(seed, 4, 1);
        double best[MOST_SERVERS], calls = 0;
        brute_force(&p, best);
        place_deadline deadline = {{count_calls, &calls}, (double)(seed % 23)};
        place_question q = {555, 5, seed % 2 ? 0.2 : 0, 0, seed % 2 ? NULL : &deadline};
        place_exact *e = place_exact_new(&p, &prices);
        place_proof proof = place_exact_solve(e, &q, NULL);
        assert_true(proof.net_usd <= best[5] + 1e-6 && best[5] <= proof.bound_usd + 1e-6);
        assert_true(q.deadline || proof.net_usd >= 0.8 * best[5]);
        statuses[proof.status]++;
        place_exact_free(e);
        place_problem_clear(&p);
    }
    assert_true(statuses[PLACE_TIME_LIMIT] > 10 && statuses[PLACE_WITHIN_TOLERANCE] > 10);
}

/* The paper's seven lines, with no short cut. */
static double literal_greedy(const place_problem *p, size_t most_servers)
{
    double best = 0, ratios[MOST_PAIRS];
    for (size_t n = 0; n <= most_servers; n++) {
        uint8_t sizes[MOST_PAIRS] = {0};
        size_t servers;
        for (size_t i = 0; i < p->pair_count; i++) {
            sizes[i] = 1;
            ratios[i] = evaluate(p, sizes, &servers) /
                        fmax(p->pairs[i].load_bps / 400e6, p->sizes[i].disk_bytes / 4e12);
            sizes[i] = 0;
        }
        for (size_t round = 0; round < p->pair_count; round++) {
            size_t next = 0;
            for (size_t i = 0; i < p->pair_count; i++)
                next = ratios[i] > ratios[next] ? i : next;
            sizes[next] = 1;
            evaluate(p, sizes, &servers);
            sizes[next] = servers <= n && ratios[next] > 0;
            ratios[next] = -INFINITY;
        }
        double saving = evaluate(p, sizes, &servers);
        best = fmax(best, saving - 555.0 * (double)servers);
    }
    return best;
}

TEST(greedy_equals_the_papers_algorithm)
{
    for (uint64_t seed = 0; seed < 300; seed++) {
        place_problem p = random_problem(seed, 4, 1);
        place_prices limited = prices;
        limited.max_servers = (double)(seed % 2 ? 30 : seed % 7);
        place_greedy *g = place_greedy_new(&p, &limited);
        place_plan plan = place_plan_new(&p);
        assert_true(place_greedy_solve(g, NULL, &plan));
        assert_near(plan.net_usd, literal_greedy(&p, (size_t)limited.max_servers), 1e-6);
        place_plan_clear(&plan);
        place_greedy_free(g);
        place_problem_clear(&p);
    }
}

TEST(the_audit_refuses_each_kind_of_bad_plan)
{
    place_problem p = random_problem(1, 4, 1);
    place_plan plan = place_plan_everywhere(&p, &prices);
    place_prices changed[] = {prices, prices, prices, prices};
    changed[0].server_bps /= 4;
    changed[1].server_bytes /= 4;
    changed[2].max_servers = plan.server_count - 1;
    changed[3].backbone_usd += 0.01;
    const char *const faults[] = {"cannot take", "cannot take", "may have", "it claims"};
    error err;
    assert_ok(place_plan_check(&p, &prices, &plan, &err), err);
    for (int i = 0; i < 4; i++) {
        assert_false(place_plan_check(&p, &changed[i], &plan, &err));
        assert_contains(err.text, faults[i]);
    }
    place_plan_clear(&plan);
    place_problem_clear(&p);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(exact_equals_brute_force_at_every_budget),
        cmocka_unit_test(a_search_that_stops_early_states_a_true_gap),
        cmocka_unit_test(greedy_equals_the_papers_algorithm),
        cmocka_unit_test(the_audit_refuses_each_kind_of_bad_plan),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
