// Light or dark: as the system says, until the user chooses.

import {el} from './dom.js';

const THEME_KEY = 'cacheprint-theme';

/** @returns {Storage|null} null where the browser denies it, as in a mail's preview */
function storage() {
    try {
        return localStorage;
    } catch {
        return null;
    }
}

/**
 * Sets the theme, and returns the button that switches it.
 * @param {() => void} redraw for the charts, which have their colours painted in
 */
export function themeButton(redraw) {
    const system = matchMedia('(prefers-color-scheme: dark)');
    const systemTheme = () => system.matches ? 'dark' : 'light';
    const wantedTheme = () => storage()?.getItem(THEME_KEY) ?? systemTheme();
    const root = document.documentElement;
    const button = el('button', {id: 'theme'});

    /** @param {string} theme */
    function apply(theme) {
        root.dataset.theme = theme;
        button.textContent = theme === 'dark' ? 'Light' : 'Dark';
        button.setAttribute('aria-label', `${button.textContent} theme`);
    }

    /** @param {string} theme */
    function change(theme) {
        apply(theme);
        redraw();
    }

    function toggle() {
        const theme = root.dataset.theme === 'dark' ? 'light' : 'dark';
        if (theme === systemTheme())
            storage()?.removeItem(THEME_KEY);
        else
            storage()?.setItem(THEME_KEY, theme);
        change(theme);
    }

    button.addEventListener('click', toggle);
    system.addEventListener('change', () => change(wantedTheme()));
    apply(wantedTheme());
    return button;
}

/** @param {string} name of a colour in style.css @param {number} [opacity] */
export function colour(name, opacity = 1) {
    const hex = getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
    const full = hex.length === 4 ? hex.replace(/\w/g, '$&$&') : hex;
    return full + Math.round(255 * opacity).toString(16).padStart(2, '0');
}
