// The collector's JSON routes.

/** An answer is used again for this long, so that a change of view or of size asks for nothing. */
const FRESH_MS = 20000;

/** The collector answered, and said no. */
export class Refusal extends Error {}

/** @type {Map<string, Promise<unknown>>} */
const answers = new Map();

/** @param {Params} params of which the empty ones are left out */
export function queryOf(params) {
    const given = Object.entries(params).flatMap(([name, value]) => value ? [[name, value]] : []);
    return given.length ? `?${new URLSearchParams(given)}` : '';
}

/** The collector's URL, under a proxy's prefix too, and without the token that it may have held. */
export function collectorUrl() {
    return location.origin + location.pathname.replace(/\/[^/]*$/, '');
}

/** @param {string} url */
async function fetchJson(url) {
    const response = await fetch(url);
    if (response.ok)
        return response.json();
    const {error = `the answer was ${response.status}`} = await response.json().catch(() => ({}));
    throw response.status >= 500 || response.status === 401 ? new Error(error) : new Refusal(error);
}

/**
 * @template {keyof Routes} Route
 * @param {Route} route
 * @param {Params} [params]
 * @returns {Promise<Routes[Route]>}
 */
export function ask(route, params = {}) {
    const url = `${collectorUrl()}/v1/${route}${queryOf(params)}`;
    if (!answers.has(url)) {
        const answer = fetchJson(url);
        const forget = () => answers.delete(url);
        answers.set(url, answer);
        answer.then(() => setTimeout(forget, FRESH_MS), forget);
    }
    return /** @type {Promise<Routes[Route]>} */ (answers.get(url));
}
