// The collector's JSON routes.

/** An answer is used again for this long, so that a change of view or of size asks for nothing. */
const FRESH_MS = 20000;
const STATUS_FRESH_MS = 2000;

/**
 * A query may take minutes, so it has no time limit. While it is awaited, /healthz is asked this
 * often, and the collector is taken to hang if that is not answered by the next time.
 */
const PROBE_MS = 5000;

/** The collector answered, and said no. */
export class Refusal extends Error {}

/** The collector did not answer, or does not take the token. */
export class Outage extends Error {}

/** @type {Map<string, Promise<unknown>>} */
const answers = new Map();

/** @param {Params} params of which the empty are left out, but for a name, which may be empty */
export function queryOf(params) {
    const given = Object.entries(params).flatMap(([name, value]) => {
        const isName = name === 'pop' || name === 'server';
        return value || (isName && value === '') ? [[name, value]] : [];
    });
    return given.length ? `?${new URLSearchParams(given)}` : '';
}

/** The collector's URL, under a proxy's prefix too, and without the token that it may have held. */
export function collectorUrl() {
    return location.origin + location.pathname.replace(/\/[^/]*$/, '');
}

/** @param {string} url */
async function fetchText(url) {
    const control = new AbortController();
    let probing = false;
    const timer = setInterval(() => {
        if (probing)
            return control.abort();
        probing = true;
        fetch(`${collectorUrl()}/healthz`, {signal: control.signal, cache: 'no-store'})
            .then(() => probing = false, () => control.abort());
    }, PROBE_MS);
    try {
        const response = await fetch(url, {signal: control.signal});
        return {status: response.status, text: await response.text()};
    } catch (failure) {
        const why = control.signal.aborted ? 'has stopped answering' : 'cannot be reached';
        throw new Outage(`${collectorUrl()} ${why}. Check that the collector runs`);
    } finally {
        clearInterval(timer);
    }
}

/** @param {string} text @returns {*} nothing if it is a proxy's page */
function parseAnswer(text) {
    try {
        return JSON.parse(text);
    } catch (notJson) {
        return undefined;
    }
}

/** @param {string} url */
async function fetchJson(url) {
    const {status, text} = await fetchText(url);
    const answer = parseAnswer(text);
    if (status === 200 && answer)
        return answer;
    if (status === 200)
        throw new Outage('another server answered in its place, such as a proxy. Reload this page');
    if (status === 401)
        throw new Outage('its token has changed. Reload, and give the new one as the password');
    if (status < 500)
        throw new Refusal(answer?.error ?? `the answer was ${status}`);
    throw answer?.error ? new Error(answer.error) : new Outage(`the answer was ${status}`);
}

/**
 * Asks a route several things at one moment, so that the answers are about the same snapshots.
 * @template {keyof Routes} Route
 * @param {Route} route
 * @param {Params[]} questions
 * @returns {Promise<Routes[Route][]>}
 */
export function askTogether(route, questions) {
    const urls = questions.map(params => `${collectorUrl()}/v1/${route}${queryOf(params)}`);
    const key = urls.join(' ');
    if (!answers.has(key)) {
        const answer = Promise.all(urls.map(fetchJson));
        const forget = () => answers.delete(key);
        answers.set(key, answer);
        answer.then(
            () => setTimeout(forget, route === 'status' ? STATUS_FRESH_MS : FRESH_MS), forget);
    }
    return /** @type {Promise<Routes[Route][]>} */ (answers.get(key));
}

/**
 * @template {keyof Routes} Route
 * @param {Route} route
 * @param {Params} [params]
 * @returns {Promise<Routes[Route]>}
 */
export async function ask(route, params = {}) {
    const [answer] = await askTogether(route, [params]);
    return answer;
}
