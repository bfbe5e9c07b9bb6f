// Back and Forward return to where the page was scrolled. The browser cannot do that itself, as a
// view is drawn after its address has changed.

/** @type {Map<number, number>} by the id in the state of each entry of the history */
const scrolledTo = new Map();

/** @type {number|undefined} the entry whose view is on the page */
let shownEntry;

/**
 * Call it as the address changes.
 * @returns {number|undefined} where the new entry was scrolled, if it has been shown before
 */
export function leaveEntry() {
    if (shownEntry !== undefined)
        scrolledTo.set(shownEntry, scrollY);
    shownEntry = undefined;
    if (!history.state)
        history.replaceState({entry: Math.random()}, '');
    return scrolledTo.get(history.state.entry) ?? history.state.scrollY;
}

/** @param {number|undefined} y where to scroll, now that the view is drawn */
export function enterEntry(y) {
    shownEntry = history.state.entry;
    if (y !== undefined)
        scrollTo(0, y);
}

history.scrollRestoration = 'manual';
addEventListener('beforeunload', () => history.replaceState({...history.state, scrollY}, ''));
