/* The browser's files, as text. cmake/Web.cmake compiles them into the program. */
#pragma once

extern const char web_index_html[], web_style_css[], web_icon_svg[];
extern const char web_chart_js[]; /* Chart.js, from the system's package */

/* Each is its directory's main.js with all that it imports. */
extern const char web_dashboard_js[], web_report_js[];
