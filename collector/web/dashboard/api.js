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
        throw new Outage(
            control.signal.aborted ? 'it has stopped answering' : 'the connection failed');
    } finally {
        clearInterval(timer);
    }
}

/** @param {string} text @returns {string|undefined} nothing if it is a proxy's page */
function errorIn(text) {
    try {
        return JSON.parse(text).error;
    } catch (notJson) {
        return undefined;
    }
}

/** @param {string} url */
async function fetchJson(url) {
    const {status, text} = await fetchText(url);
    if (status === 200)
        return JSON.parse(text);
    if (status === 401)
        throw new Outage('its token has changed. Reload, and give the new one as the password');
    const error = errorIn(text);
    if (status < 500)
        throw new Refusal(error ?? `the answer was ${status}`);
    throw error ? new Error(error) : new Outage(`the answer was ${status}`);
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
        answer.then(
            () => setTimeout(forget, route === 'status' ? STATUS_FRESH_MS : FRESH_MS), forget);
    }
    return /** @type {Promise<Routes[Route]>} */ (answers.get(url));
}
