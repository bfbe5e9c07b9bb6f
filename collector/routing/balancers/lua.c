/* Traffic Server and Envoy, which both run LuaJIT. Neither can hash into a table of buckets by its
 * own settings in all its current versions. Lua's patterns are not the scan's, so the script calls
 * PCRE2's library. */
#include "collector/routing/balancers/config.h"

/* Follows the tables that write_script() puts above it. */
static const char router[] =
    "local ffi, bit = require('ffi'), require('bit')\n"
    "ffi.cdef[[\n"
    "void *pcre2_compile_8(const char *, size_t, uint32_t, int *, size_t *, void *);\n"
    "void pcre2_code_free_8(void *);\n"
    "void *pcre2_match_data_create_8(uint32_t, void *);\n"
    "void pcre2_match_data_free_8(void *);\n"
    "size_t *pcre2_get_ovector_pointer_8(void *);\n"
    "int pcre2_match_8(void *, const char *, size_t, size_t, uint32_t, void *, void *);\n"
    "]]\n"
    "local pcre = ffi.load('libpcre2-8.so.0')\n"
    "local found = ffi.gc(pcre.pcre2_match_data_create_8(10, nil), pcre.pcre2_match_data_free_8)\n"
    "local bounds, compiled = pcre.pcre2_get_ovector_pointer_8(found), {}\n"
    "\n"
    "-- The name with its groups filled in, or nil if the pattern does not match.\n"
    "local function match(pattern, text, name)\n"
    "  compiled[pattern] = compiled[pattern] or ffi.gc(pcre.pcre2_compile_8(pattern, #pattern, 0,\n"
    "    ffi.new('int[1]'), ffi.new('size_t[1]'), nil), pcre.pcre2_code_free_8)\n"
    "  local count = pcre.pcre2_match_8(compiled[pattern], text, #text, 0, 0, found, nil)\n"
    "  if count < 0 then return nil end\n"
    "  return (name:gsub('%$(%d)', function(digit)\n"
    "    local first, last = bounds[2 * digit], bounds[2 * digit + 1]\n"
    "    if (count > 0 and tonumber(digit) >= count) or first >= last then return '' end\n"
    "    return text:sub(tonumber(first) + 1, tonumber(last))\n"
    "  end))\n"
    "end\n"
    "\n"
    "-- MurmurHash2, as in nginx's split_clients.\n"
    "local function times(x) return bit.tobit(tonumber(x * 0x5bd1e995LL % 0x100000000LL)) end\n"
    "local function hash(key)\n"
    "  local h = #key\n"
    "  for i = 1, #key, 4 do\n"
    "    local a, b, c, d = key:byte(i, i + 3)\n"
    "    local word = a + (b or 0) * 2^8 + (c or 0) * 2^16 + (d or 0) * 2^24\n"
    "    if d then\n"
    "      word = times(word)\n"
    "      h = bit.bxor(times(h), times(bit.bxor(word, bit.rshift(word, 24))))\n"
    "    else\n"
    "      h = times(bit.bxor(h, word))\n"
    "    end\n"
    "  end\n"
    "  h = times(bit.bxor(h, bit.rshift(h, 13)))\n"
    "  return bit.bxor(h, bit.rshift(h, 15)) % 2^32\n"
    "end\n"
    "\n"
    "local function range_of(class, bucket)\n"
    "  for _, range in ipairs(class) do\n"
    "    if bucket <= range.last then return range end\n"
    "  end\n"
    "end\n"
    "\n"
    "-- The site of a request, and the hash of its key. header(name) may give nil.\n"
    "local function route(method, host, url, header)\n"
    "  local parts = {method = method, url = url, host = (host:lower():gsub(':%d+$', ''))}\n"
    "  parts.path, parts.query = url:match('^([^?]*)%?\?(.*)')\n"
    "  local function first_match(list, class)\n"
    "    for _, rule in ipairs(list) do\n"
    "      local text = rule.header and (header(rule.header) or '') or parts[rule.part]\n"
    "      local name = (not class or match(rule.parent, class, ''))\n"
    "        and match(rule.pattern, text, rule.name)\n"
    "      if name then return name end\n"
    "    end\n"
    "  end\n"
    "  local name = first_match(rules) or otherwise\n"
    "  name = name .. (first_match(subclass_rules, name) or '')\n"
    "  local hashed = (key.host and parts.host or '') .. parts[key.part]\n"
    "  if key.filter then hashed = hashed .. match(key.filter, parts.query .. '&', key.groups) "
    "end\n"
    "  local h = hash(hashed)\n"
    "  for _, class in ipairs(classes) do\n"
    "    if match(class.pattern, name, '') then\n"
    "      local range = range_of(class, math.floor(h * buckets / 2^32))\n"
    "      if range.hot then range = range_of(class, math.random(buckets) - 1) end\n"
    "      return sites[range.site], h\n"
    "    end\n"
    "  end\n"
    "end\n";

static const char trafficserver_hooks[] =
    "\n"
    "-- If the site cannot be reached, asks another, chosen by the hash and the sites' weights.\n"
    "local function fall_back()\n"
    "  local site, total = ts.ctx.site, 0\n"
    "  if ts.server_response.get_status() or ts.client_response.get_status() < 502 then return 0 "
    "end\n"
    "  for _, other in ipairs(sites) do total = total + (other ~= site and other.weight or 0) end\n"
    "  local point = ts.ctx.hash % total\n"
    "  for _, other in ipairs(sites) do\n"
    "    point = point - (other ~= site and other.weight or 0)\n"
    "    if point < 0 then\n"
    "      ts.http.redirect_url_set('http://' .. other.address .. ts.ctx.url)\n"
    "      return 0\n"
    "    end\n"
    "  end\n"
    "  return 0\n"
    "end\n"
    "\n"
    "function do_remap()\n"
    "  local request = ts.client_request\n"
    "  local url, host = request.get_uri(), request.header.Host or ''\n"
    "  local parameters, query = request.get_uri_params(), request.get_uri_args()\n"
    "  if parameters and parameters ~= '' then url = url .. ';' .. parameters end\n"
    "  if query and query ~= '' then url = url .. '?' .. query end\n"
    "  local method = request.get_method()\n"
    "  local site, h = route(method, host, url, function(name) return request.header[name] end)\n"
    "  request.header['X-Cacheprint-Site'] = site.name\n"
    "  if not site.host then return TS_LUA_REMAP_NO_REMAP end\n"
    "  request.set_url_scheme('http')\n"
    "  request.set_url_host(site.host)\n"
    "  request.set_url_port(site.port)\n"
    "  ts.ctx.site, ts.ctx.hash, ts.ctx.url, ts.ctx.host = site, h, url, host\n"
    "  ts.hook(TS_LUA_HOOK_SEND_REQUEST_HDR, function()\n"
    "    ts.server_request.header.Host = ts.ctx.host\n"
    "    return 0\n"
    "  end)\n"
    "  if #sites > 1 and (method == 'GET' or method == 'HEAD') then\n"
    "    ts.hook(TS_LUA_HOOK_SEND_RESPONSE_HDR, fall_back)\n"
    "  end\n"
    "  return TS_LUA_REMAP_DID_REMAP\n"
    "end\n";

static const char envoy_hooks[] =
    "\n"
    "function envoy_on_request(handle)\n"
    "  local headers = handle:headers()\n"
    "  local function header(name) return headers:get(name == 'host' and ':authority' or name) "
    "end\n"
    "  local site = route(header(':method'), header('host') or '', header(':path') or '', header)\n"
    "  headers:replace('x-cacheprint-site', site.name)\n"
    "  headers:replace('x-cacheprint-cluster', site.id)\n"
    "end\n";

/* In ASCII alone, so that it can stand inside YAML. */
static void write_field(const char *name, const char *text, buffer *out)
{
    buffer_printf(out, "%s = \"", name);
    for (const uint8_t *p = (const uint8_t *)text; *p; p++)
        if (*p < ' ' || *p > '~')
            buffer_printf(out, "\\%03d", *p);
        else
            buffer_printf(out, *p == '"' || *p == '\\' ? "\\%c" : "%c", *p);
    buffer_printf(out, "\", ");
}

static void write_list(const char *name, const classifier_rule *rules, size_t count, buffer *out)
{
    buffer_printf(out, "local %s = {\n", name);
    for (size_t i = 0; i < count; i++) {
        const classifier_rule *r = &rules[i];
        buffer_printf(out, "  {");
        if (r->parent)
            write_field("parent", r->parent, out);
        write_field(r->header ? "header" : "part", r->header ?: request_part_names[r->part], out);
        write_field("pattern", r->pattern, out);
        write_field("name", r->name, out);
        buffer_printf(out, "},\n");
    }
    buffer_printf(out, "}\n");
}

static void write_rules(const classifier *c, buffer *out)
{
    write_list("rules", c->rules, c->rule_count, out);
    write_list("subclass_rules", c->subclass_rules, c->subclass_rule_count, out);
    buffer_printf(out, "local otherwise = \"%s\"\nlocal key = {host = %s, ", c->otherwise,
                  c->hashes_host ? "true" : "false");
    write_field("part", request_part_names[c->hashed], out);
    if (c->query_filter) {
        write_field("filter", c->query_filter, out);
        write_field("groups", "?" QUERY_FILTER_GROUPS, out);
    }
    buffer_printf(out, "}\n");
}

static void write_script(const route_config *c, const char *hooks, buffer *out)
{
    write_rules(c->rules, out);
    buffer_printf(out, "local sites = {\n");
    for (const config_site *s = c->sites; s < c->sites + c->site_count; s++) {
        buffer_printf(out, "  {");
        write_field("name", s->name, out);
        if (c->has_addresses)
            buffer_printf(out, "host = \"%s\", port = %d, address = \"%s\", weight = %d, ", s->host,
                          s->port, s->address, s->weight);
        buffer_printf(out, "id = \"%s\"},\n", s->id);
    }
    buffer_printf(out, "}\nlocal buckets = %d\nlocal classes = {\n", BUCKETS);
    for (size_t j = 0; j < c->table->count; j++) {
        buffer_printf(out, "  {");
        write_field("pattern", c->class_patterns[j], out);
        for (bucket_range r = {0}; buckets_next_range(c->table->classes[j], &r);)
            buffer_printf(out, "\n    {last = %zu, site = %zu%s},", r.end - 1,
                          c->site_numbers[r.site] + 1, r.is_hot ? ", hot = true" : "");
        buffer_printf(out, "},\n");
    }
    buffer_printf(out, "}\n\n%s%s", router, hooks);
}

static void write_trafficserver(const route_config *c, buffer *out)
{
    config_write_heading(
        c, "--",
        "Name it in remap.config. It sets the header X-Cacheprint-Site to the "
        "site's name.\n"
        "    map / http://localhost/ @plugin=tslua.so @pparam=/path/to/this.lua\n"
        "The fallback is a redirect that Traffic Server follows itself, so records.config needs:\n"
        "    CONFIG proxy.config.http.redirect.actions STRING "
        "self:follow,private:follow,routable:follow\n",
        out);
    write_script(c, trafficserver_hooks, out);
}

static const char envoy_listener[] =
    "static_resources:\n"
    "  listeners:\n"
    "  - address: {socket_address: {address: 127.0.0.1, port_value: 10000}}\n"
    "    filter_chains:\n"
    "    - filters:\n"
    "      - name: envoy.filters.network.http_connection_manager\n"
    "        typed_config:\n"
    "          '@type': type.googleapis.com/envoy.extensions.filters.network."
    "http_connection_manager.v3.HttpConnectionManager\n"
    "          stat_prefix: cacheprint\n"
    "          route_config:\n"
    "            virtual_hosts:\n"
    "            - name: cacheprint\n"
    "              domains: ['*']\n"
    "              routes:\n"
    "              - match: {prefix: /}\n"
    "                route:\n"
    "                  cluster_header: x-cacheprint-cluster\n"
    "                  timeout: 0s\n"
    "                  retry_policy:\n"
    "                    retry_on: connect-failure,reset\n"
    "                    retriable_request_headers:\n"
    "                    - {name: ':method', string_match: {exact: GET}}\n"
    "                    - {name: ':method', string_match: {exact: HEAD}}\n"
    "                    retry_priority:\n"
    "                      name: envoy.retry_priorities.previous_priorities\n"
    "                      typed_config:\n"
    "                        '@type': type.googleapis.com/envoy.extensions.retry.priority."
    "previous_priorities.v3.PreviousPrioritiesConfig\n"
    "                        update_frequency: 1\n"
    "          http_filters:\n"
    "          - name: envoy.filters.http.lua\n"
    "            typed_config:\n"
    "              '@type': type.googleapis.com/envoy.extensions.filters.http.lua.v3.Lua\n"
    "              default_source_code:\n"
    "                inline_string: |\n";

static const char envoy_router[] =
    "          - name: envoy.filters.http.router\n"
    "            typed_config:\n"
    "              '@type': type.googleapis.com/envoy.extensions.filters.http.router.v3.Router\n";

static void write_endpoint(const config_site *s, buffer *out)
{
    buffer_printf(
        out,
        "        - endpoint: {address: {socket_address: {address: '%s', port_value: %d}}}\n"
        "          load_balancing_weight: %d\n",
        s->host, s->port, s->weight);
}

/* The other sites have a lower priority, which a retry or a failed health check moves to. Envoy
 * allows only three retries at once unless it is told otherwise. */
static void write_cluster(const route_config *c, const config_site *s, buffer *out)
{
    buffer_printf(out,
                  "  - name: %s\n"
                  "    type: STRICT_DNS\n"
                  "    circuit_breakers: {thresholds: [{max_retries: 1024}]}\n"
                  "    outlier_detection: {max_ejection_percent: 50}\n"
                  "    load_assignment:\n"
                  "      cluster_name: %s\n"
                  "      endpoints:\n"
                  "      - lb_endpoints:\n",
                  s->id, s->id);
    write_endpoint(s, out);
    const config_site *other;
    for (size_t k = 0; (other = config_backup(c, s, k)); k++) {
        buffer_printf(out, "%s", k ? "" : "      - priority: 1\n        lb_endpoints:\n");
        write_endpoint(other, out);
    }
}

static void write_envoy(const route_config *c, buffer *out)
{
    config_write_heading(c, "#",
                         "It is a whole configuration: change the listener's address, or copy its "
                         "parts into your own.\n"
                         "It sets the header x-cacheprint-site to the site's name.\n",
                         out);
    buffer_printf(out, "%s", envoy_listener);
    AUTO(buffer) script = {0};
    write_script(c, envoy_hooks, &script);
    for (const char *line = script.data, *end; (end = strchr(line, '\n')); line = end + 1)
        buffer_printf(out, "%*s%.*s\n", line < end ? 18 : 0, "", (int)(end - line), line);
    buffer_printf(out, "%s%s", envoy_router, c->has_addresses ? "  clusters:\n" : "");
    for (const config_site *s = c->sites; c->has_addresses && s < c->sites + c->site_count; s++)
        write_cluster(c, s, out);
}

const balancer balancer_trafficserver = {write_trafficserver, murmur_bucket};
const balancer balancer_envoy = {write_envoy, murmur_bucket};
