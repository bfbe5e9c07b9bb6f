// Builds elements. Text only ever becomes a text node, so no name can become markup.

/** @typedef {Node|string|null|undefined|false} Child */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string|number|boolean|null|undefined|(() => void)>} attributes
 *     A function listens for the event of its name. `false` and nothing are left out.
 * @param {...Child} children
 */
export function el(tag, attributes = {}, ...children) {
    const element = document.createElement(tag);
    for (const [name, value] of Object.entries(attributes)) {
        if (typeof value === 'function')
            element.addEventListener(name, value);
        else if (value !== false && value !== null && value !== undefined)
            element.setAttribute(name, String(value));
    }
    fill(element, children);
    return element;
}

/**
 * Replaces the children. The keyboard's focus stays with the element of the same id.
 * @param {Element} parent
 * @param {Child[]} children
 */
export function fill(parent, children) {
    const focused = parent.contains(document.activeElement) && document.activeElement?.id;
    parent.replaceChildren(...children.flatMap(child => child || []));
    if (focused)
        document.getElementById(focused)?.focus({preventScroll: true});
}

/** @param {string} id of an element that the page is known to have */
export function byId(id) {
    return /** @type {HTMLElement} */ (document.getElementById(id));
}

/** @param {string} title */
export function idFrom(title) {
    return title.toLowerCase().replace(/\W+/g, '-');
}
