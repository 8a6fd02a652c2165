-- A Wireshark dissector for qosnet. Install it with `qosnet dissector --install`.

-- A second copy, given by `-X lua_script:` beside the installed one, has nothing to add.
if pcall(function() assert(Dissector.get("qosnet")) end) then return end

-- Generated from the message types: python -m qosnet.emulation.trace.dissector
local PORT, VERSION = 47474, 1
local DEEPEST, LONGEST = 32, 100
local RECORDS = {
  ["address_run"] = {
    {name = "host", kind = "node", filter = "address_run.host", required = true},
    {name = "ip", kind = "int", filter = "address_run.ip", required = true},
    {name = "count", kind = "int", filter = "address_run.count", required = true},
  },
  ["advertisement"] = {
    {name = "origin", kind = "node", filter = "origin", required = true},
    {name = "boot", kind = "time", filter = "boot", required = true},
    {name = "sequence", kind = "int", filter = "sequence", required = true},
    {name = "revision", kind = "int", filter = "revision", required = true},
    {name = "kind", kind = "text", filter = "kind", required = true},
    {name = "links", record = "link_state", depth = 1, required = true},
    {name = "scope", kind = "group", filter = "scope", depth = 1},
    {name = "name", kind = "text", filter = "name"},
    {name = "c", kind = "size", filter = "c", default = 0},
    {name = "d", kind = "time", filter = "d", default = 0},
    {name = "buffer", kind = "size", filter = "buffer", default = 0},
    {name = "turns", kind = "int", filter = "turns", depth = 2},
    {name = "summary", record = "summary"},
    {name = "age", kind = "time", filter = "age", default = 0},
    {name = "candidates", record = "candidate", depth = 1},
    {name = "holdings", record = "holding", depth = 1},
    {name = "demands", kind = "int", filter = "demands", depth = 2},
  },
  ["backup"] = {
    {name = "token", kind = "int", filter = "backup.token", required = true},
    {name = "risks", kind = "text", filter = "backup.risks", depth = 1},
    {name = "before", kind = "node", filter = "backup.before"},
    {name = "at_risk", kind = "int", filter = "backup.at_risk", depth = 1},
  },
  ["burst_ack"] = {
    {name = "burst", kind = "text", filter = "burst", required = true},
    {name = "token", kind = "int", filter = "token", required = true},
    {name = "route", kind = "node", filter = "burst_ack.route", depth = 1, required = true},
    {name = "links", kind = "int", filter = "links", depth = 1, required = true},
    {name = "hop", kind = "int", filter = "hop", required = true},
    {name = "destination", kind = "node", filter = "destination", required = true},
    {name = "bypasses", kind = "text", filter = "bypasses"},
    {name = "planned", kind = "node", filter = "planned", depth = 1},
    {name = "secondary", kind = "bool", filter = "secondary", default = false},
    {name = "again", kind = "bool", filter = "again", default = false},
  },
  ["burst_cell"] = {
    {name = "burst", kind = "text", filter = "burst", required = true},
    {name = "vpi", kind = "int", filter = "vpi", required = true},
    {name = "vci", kind = "int", filter = "vci", required = true},
    {name = "source", kind = "node", filter = "source", required = true},
    {name = "token", kind = "int", filter = "token", required = true},
    {name = "sequence", kind = "int", filter = "sequence", required = true},
    {name = "payload", kind = "bytes", filter = "payload", required = true},
  },
  ["burst_data"] = {
    {name = "burst", kind = "text", filter = "burst", required = true},
    {name = "token", kind = "int", filter = "token", required = true},
    {name = "route", kind = "node", filter = "burst_data.route", depth = 1, required = true},
    {name = "links", kind = "int", filter = "links", depth = 1, required = true},
    {name = "hop", kind = "int", filter = "hop", required = true},
    {name = "destination", kind = "node", filter = "destination", required = true},
    {name = "bypasses", kind = "text", filter = "bypasses"},
    {name = "planned", kind = "node", filter = "planned", depth = 1},
    {name = "form", kind = "text", filter = "form", required = true},
    {name = "sequence", kind = "int", filter = "sequence", required = true},
    {name = "payload", kind = "bytes", filter = "payload", required = true},
  },
  ["burst_nack"] = {
    {name = "burst", kind = "text", filter = "burst", required = true},
    {name = "token", kind = "int", filter = "token", required = true},
    {name = "route", kind = "node", filter = "burst_nack.route", depth = 1, required = true},
    {name = "links", kind = "int", filter = "links", depth = 1, required = true},
    {name = "hop", kind = "int", filter = "hop", required = true},
    {name = "destination", kind = "node", filter = "destination", required = true},
    {name = "bypasses", kind = "text", filter = "bypasses"},
    {name = "planned", kind = "node", filter = "planned", depth = 1},
    {name = "cause", kind = "text", filter = "cause", required = true},
    {name = "again", kind = "bool", filter = "again", default = false},
  },
  ["burst_release"] = {
    {name = "burst", kind = "text", filter = "burst", required = true},
    {name = "source", kind = "node", filter = "source", required = true},
    {name = "token", kind = "int", filter = "token", required = true},
    {name = "hop", kind = "int", filter = "hop", required = true},
  },
  ["burst_renew"] = {
    {name = "burst", kind = "text", filter = "burst", required = true},
    {name = "source", kind = "node", filter = "source", required = true},
    {name = "token", kind = "int", filter = "token", required = true},
    {name = "hop", kind = "int", filter = "hop", required = true},
  },
  ["burst_reserve"] = {
    {name = "burst", kind = "text", filter = "burst", required = true},
    {name = "token", kind = "int", filter = "token", required = true},
    {name = "route", kind = "node", filter = "burst_reserve.route", depth = 1, required = true},
    {name = "links", kind = "int", filter = "links", depth = 1, required = true},
    {name = "hop", kind = "int", filter = "hop", required = true},
    {name = "destination", kind = "node", filter = "destination", required = true},
    {name = "bypasses", kind = "text", filter = "bypasses"},
    {name = "planned", kind = "node", filter = "planned", depth = 1},
    {name = "rate", kind = "rate", filter = "rate", required = true},
    {name = "short", kind = "bool", filter = "short", default = false},
    {name = "again", kind = "bool", filter = "again", default = false},
    {name = "vpi", kind = "int", filter = "vpi"},
    {name = "vci", kind = "int", filter = "vci", default = 0},
  },
  ["candidate"] = {
    {name = "switch", kind = "node", filter = "candidate.switch", required = true},
    {name = "priority", kind = "int", filter = "candidate.priority", required = true},
  },
  ["child"] = {
    {name = "group", kind = "text", filter = "child.group", required = true},
    {name = "switches", kind = "node", filter = "child.switches", depth = 1, required = true},
  },
  ["connect"] = {
    {name = "leg", kind = "int", filter = "leg", required = true},
    {name = "call", kind = "text", filter = "call", required = true},
    {name = "token", kind = "int", filter = "token", required = true},
    {name = "path", kind = "node", filter = "path", depth = 1, required = true},
    {name = "links", kind = "int", filter = "links", depth = 1, required = true},
    {name = "tally", record = "tally", required = true},
    {name = "delay_bound", kind = "time", filter = "delay_bound"},
    {name = "rate", kind = "rate", filter = "rate"},
    {name = "reply", record = "reply_route"},
    {name = "c_sum", kind = "size", filter = "c_sum", default = 0},
  },
  ["cost"] = {
    {name = "delay", kind = "time", filter = "cost.delay", default = 0},
    {name = "c", kind = "size", filter = "cost.c", default = 0},
    {name = "hops", kind = "int", filter = "cost.hops", default = 0},
    {name = "width", kind = "rate", filter = "cost.width", default = 72057594037927936},
  },
  ["cover"] = {
    {name = "link", kind = "int", filter = "cover.link", required = true},
    {name = "risks", kind = "text", filter = "cover.risks", depth = 1},
    {name = "route", record = "route"},
    {name = "cause", kind = "text", filter = "cover.cause"},
    {name = "rate", kind = "rate", filter = "cover.rate", default = 0},
  },
  ["crankback"] = {
    {name = "level", kind = "int", filter = "crankback.level", required = true},
    {name = "node", kind = "node", filter = "crankback.node", required = true},
    {name = "link", kind = "int", filter = "crankback.link", required = true},
    {name = "tally", record = "tally", required = true},
    {name = "group", kind = "group", filter = "crankback.group", depth = 1},
    {name = "predicted", kind = "bool", filter = "crankback.predicted", default = false},
    {name = "findings", record = "findings"},
  },
  ["crossing"] = {
    {name = "delay", kind = "time", filter = "crossing.delay", required = true},
    {name = "c", kind = "size", filter = "crossing.c", required = true},
    {name = "hops", kind = "int", filter = "crossing.hops", required = true},
    {name = "width", kind = "rate", filter = "crossing.width", required = true},
    {name = "variance", kind = "float", filter = "crossing.variance", required = true},
  },
  ["datagram"] = {
    {name = "v", kind = "int", filter = "v", required = true},
    {name = "node", kind = "node", filter = "node", required = true},
    {name = "epoch", kind = "int", filter = "epoch", required = true},
    {name = "echo", kind = "int", filter = "echo", default = 0},
    {name = "seq", kind = "int", filter = "seq", default = 0},
    {name = "ack", kind = "int", filter = "ack", default = 0},
    {name = "sack", kind = "int", filter = "sack", default = 0},
    {name = "lazy", kind = "bool", filter = "lazy", default = false},
  },
  ["digest"] = {
    {name = "entries", kind = "int", filter = "entries", depth = 2, required = true},
  },
  ["dtl"] = {
    {name = "level", kind = "int", filter = "dtl.level", required = true},
    {name = "originator", kind = "node", filter = "dtl.originator", required = true},
    {name = "nodes", kind = "node", filter = "dtl.nodes", depth = 1, required = true},
    {name = "links", kind = "int", filter = "dtl.links", depth = 1, required = true},
    {name = "pointer", kind = "int", filter = "dtl.pointer", default = 0},
    {name = "group", kind = "group", filter = "dtl.group", depth = 1},
    {name = "names", kind = "text", filter = "dtl.names", depth = 1},
    {name = "quota", kind = "time", filter = "dtl.quota"},
    {name = "spent", kind = "time", filter = "dtl.spent", default = 0},
    {name = "hop_quota", kind = "int", filter = "dtl.hop_quota"},
    {name = "hops_spent", kind = "int", filter = "dtl.hops_spent", default = 0},
    {name = "ahead", record = "outlook", depth = 1},
  },
  ["findings"] = {
    {name = "rooms", record = "room", depth = 1},
    {name = "passages", record = "passage", depth = 1},
    {name = "least_rate", kind = "rate", filter = "findings.least_rate", default = 0},
  },
  ["fragment"] = {
    {name = "data", kind = "bytes", filter = "data", required = true},
    {name = "last", kind = "bool", filter = "last", default = false},
  },
  ["hello"] = {
    {name = "name", kind = "text", filter = "name", required = true},
    {name = "group", kind = "group", filter = "group", depth = 1},
    {name = "probe", kind = "bool", filter = "probe", default = false},
  },
  ["holding"] = {
    {name = "link", kind = "int", filter = "holding.link", required = true},
    {name = "firm", kind = "rate", filter = "holding.firm", depth = 1},
    {name = "spare", kind = "rate", filter = "holding.spare", default = 0},
    {name = "background", kind = "rate", filter = "holding.background", default = 0},
  },
  ["lineage"] = {
    {name = "logical_node", kind = "node", filter = "logical_node", required = true},
  },
  ["link_load"] = {
    {name = "link", kind = "int", filter = "link_load.link", required = true},
    {name = "node", kind = "node", filter = "link_load.node", required = true},
    {name = "capacity", kind = "rate", filter = "link_load.capacity", required = true},
    {name = "load", kind = "rate", filter = "link_load.load", required = true},
  },
  ["link_state"] = {
    {name = "link", kind = "int", filter = "link_state.link", required = true},
    {name = "border", kind = "node", filter = "link_state.border", required = true},
    {name = "peer", kind = "node", filter = "link_state.peer", required = true},
    {name = "depth", kind = "int", filter = "link_state.depth", required = true},
    {name = "capacity", kind = "rate", filter = "link_state.capacity", required = true},
    {name = "residual", kind = "rate", filter = "link_state.residual", required = true},
    {name = "delay", kind = "time", filter = "link_state.delay", required = true},
    {name = "weight", kind = "int", filter = "link_state.weight", default = 1},
    {name = "host", kind = "text", filter = "link_state.host"},
    {name = "ips", kind = "int", filter = "link_state.ips", depth = 1},
    {name = "risks", kind = "text", filter = "link_state.risks", depth = 1},
  },
  ["modified"] = {
    {name = "leg", kind = "int", filter = "leg", required = true},
    {name = "call", kind = "text", filter = "call", required = true},
    {name = "cause", kind = "text", filter = "cause"},
    {name = "least_rate", kind = "rate", filter = "least_rate", default = 0},
    {name = "c_sum", kind = "size", filter = "c_sum", default = 0},
  },
  ["modify"] = {
    {name = "leg", kind = "int", filter = "leg", required = true},
    {name = "call", kind = "text", filter = "call", required = true},
    {name = "token_rate", kind = "rate", filter = "token_rate", required = true},
    {name = "rate", kind = "rate", filter = "rate", default = 0},
    {name = "least_rate", kind = "rate", filter = "least_rate", default = 0},
    {name = "one_way", kind = "bool", filter = "one_way", default = false},
  },
  ["neighbour_load"] = {
    {name = "sequence", kind = "int", filter = "sequence", required = true},
    {name = "links", record = "link_load", depth = 1, required = true},
  },
  ["notify"] = {
    {name = "leg", kind = "int", filter = "leg", required = true},
    {name = "call", kind = "text", filter = "call", required = true},
    {name = "link", kind = "int", filter = "notify.link", required = true},
    {name = "cause", kind = "text", filter = "cause", required = true},
    {name = "switched", kind = "bool", filter = "switched", default = false},
  },
  ["outlook"] = {
    {name = "delay", kind = "time", filter = "outlook.delay", default = 0},
    {name = "least_delay", kind = "time", filter = "outlook.least_delay", default = 0},
    {name = "hops", kind = "int", filter = "outlook.hops", default = 0},
    {name = "least_hops", kind = "int", filter = "outlook.least_hops", default = 0},
  },
  ["passage"] = {
    {name = "depth", kind = "int", filter = "passage.depth", required = true},
    {name = "entry", kind = "node", filter = "passage.entry", required = true},
    {name = "link", kind = "int", filter = "passage.link", required = true},
    {name = "ways", record = "way", depth = 1, required = true},
    {name = "first_hand", kind = "bool", filter = "passage.first_hand", default = true},
  },
  ["path_connect"] = {
    {name = "virtual_path", kind = "text", filter = "virtual_path", required = true},
    {name = "vpi", kind = "int", filter = "vpi", required = true},
  },
  ["path_release"] = {
    {name = "virtual_path", kind = "text", filter = "virtual_path", required = true},
    {name = "vpi", kind = "int", filter = "vpi", required = true},
  },
  ["path_setup"] = {
    {name = "virtual_path", kind = "text", filter = "virtual_path", required = true},
    {name = "token", kind = "int", filter = "token", required = true},
    {name = "vpi", kind = "int", filter = "vpi", required = true},
    {name = "route", kind = "node", filter = "path_setup.route", depth = 1, required = true},
    {name = "links", kind = "int", filter = "links", depth = 1, required = true},
    {name = "hop", kind = "int", filter = "hop", required = true},
    {name = "destination", kind = "node", filter = "destination", required = true},
    {name = "preparation", record = "preparation", required = true},
    {name = "onward", kind = "int", filter = "onward"},
  },
  ["pinch"] = {
    {name = "delay", kind = "time", filter = "pinch.delay", required = true},
    {name = "c", kind = "size", filter = "pinch.c", required = true},
    {name = "free", kind = "size", filter = "pinch.free", required = true},
  },
  ["preparation"] = {
    {name = "least_load", kind = "float", filter = "preparation.least_load"},
    {name = "per_link", kind = "int", filter = "preparation.per_link"},
  },
  ["protect"] = {
    {name = "leg", kind = "int", filter = "leg", required = true},
    {name = "call", kind = "text", filter = "call", required = true},
    {name = "max_delay", kind = "time", filter = "max_delay"},
    {name = "d_sum", kind = "time", filter = "d_sum", default = 0},
  },
  ["protected"] = {
    {name = "leg", kind = "int", filter = "leg", required = true},
    {name = "call", kind = "text", filter = "call", required = true},
    {name = "covers", record = "cover", depth = 1},
  },
  ["release"] = {
    {name = "leg", kind = "int", filter = "leg", required = true},
    {name = "call", kind = "text", filter = "call", required = true},
    {name = "cause", kind = "text", filter = "cause", required = true},
    {name = "forward", kind = "bool", filter = "forward", default = false},
    {name = "crankback", record = "crankback"},
  },
  ["reply_route"] = {
    {name = "path", kind = "node", filter = "reply_route.path", depth = 1, required = true},
    {name = "links", kind = "int", filter = "reply_route.links", depth = 1, required = true},
    {name = "rate", kind = "rate", filter = "reply_route.rate", required = true},
    {name = "delay_bound", kind = "time", filter = "reply_route.delay_bound"},
  },
  ["retime"] = {
    {name = "leg", kind = "int", filter = "leg", required = true},
    {name = "call", kind = "text", filter = "call", required = true},
    {name = "by", kind = "time", filter = "by", required = true},
  },
  ["room"] = {
    {name = "switch", kind = "node", filter = "room.switch", required = true},
    {name = "link", kind = "int", filter = "room.link", required = true},
    {name = "residual", kind = "rate", filter = "room.residual", required = true},
    {name = "buffer", kind = "size", filter = "room.buffer", default = 72057594037927936},
  },
  ["route"] = {
    {name = "path", kind = "node", filter = "route.path", depth = 1, required = true},
    {name = "links", kind = "int", filter = "route.links", depth = 1, required = true},
    {name = "rate", kind = "rate", filter = "route.rate", required = true},
  },
  ["setup"] = {
    {name = "leg", kind = "int", filter = "leg", required = true},
    {name = "call", kind = "text", filter = "call", required = true},
    {name = "attempt", kind = "int", filter = "attempt", required = true},
    {name = "source", kind = "node", filter = "source", required = true},
    {name = "destination", kind = "node", filter = "destination", required = true},
    {name = "rate", kind = "rate", filter = "rate", required = true},
    {name = "token_rate", kind = "rate", filter = "token_rate", required = true},
    {name = "stack", record = "dtl", depth = 1, required = true},
    {name = "tally", record = "tally", required = true},
    {name = "group", kind = "group", filter = "group", depth = 1},
    {name = "burst", kind = "size", filter = "setup.burst", default = 0},
    {name = "max_delay", kind = "time", filter = "max_delay"},
    {name = "max_hops", kind = "int", filter = "max_hops"},
    {name = "c_sum", kind = "size", filter = "c_sum", default = 0},
    {name = "d_sum", kind = "time", filter = "d_sum", default = 0},
    {name = "flow_port", kind = "int", filter = "flow_port"},
    {name = "path", kind = "node", filter = "path", depth = 1},
    {name = "links", kind = "int", filter = "links", depth = 1},
    {name = "serial", kind = "int", filter = "serial", default = 0},
    {name = "least_rate", kind = "rate", filter = "least_rate", default = 0},
    {name = "width", kind = "rate", filter = "width"},
    {name = "planned_hops", kind = "int", filter = "planned_hops"},
    {name = "rooms", record = "room", depth = 1},
    {name = "by_table", kind = "bool", filter = "by_table", default = false},
    {name = "peak", kind = "rate", filter = "peak"},
    {name = "max_packet", kind = "size", filter = "max_packet", default = 0},
    {name = "source_port", kind = "int", filter = "source_port", default = 0},
    {name = "two_way", record = "two_way"},
    {name = "is_reply", kind = "bool", filter = "is_reply", default = false},
    {name = "priority", kind = "int", filter = "priority", default = 7},
    {name = "may_preempt", kind = "bool", filter = "may_preempt", default = false},
    {name = "preempts", kind = "int", filter = "preempts", default = 0},
    {name = "protect", kind = "text", filter = "protect"},
    {name = "shares", kind = "bool", filter = "shares", default = false},
    {name = "route", kind = "int", filter = "route", depth = 1},
    {name = "avoid", kind = "int", filter = "avoid", depth = 1},
    {name = "own", record = "route", depth = 1},
    {name = "backup", record = "backup"},
  },
  ["span"] = {
    {name = "a", kind = "node", filter = "span.a", required = true},
    {name = "b", kind = "node", filter = "span.b", required = true},
    {name = "link", kind = "int", filter = "span.link", required = true},
    {name = "capacity", kind = "rate", filter = "span.capacity", required = true},
    {name = "delay", kind = "time", filter = "span.delay", required = true},
    {name = "hops", kind = "int", filter = "span.hops", default = 1},
    {name = "weight", kind = "int", filter = "span.weight", default = 1},
    {name = "c", kind = "size", filter = "span.c", default = 0},
    {name = "used", kind = "rate", filter = "span.used", default = 0},
    {name = "used_back", kind = "rate", filter = "span.used_back", default = 0},
    {name = "variance", kind = "float", filter = "span.variance"},
    {name = "capacity_back", kind = "rate", filter = "span.capacity_back"},
    {name = "delay_back", kind = "time", filter = "span.delay_back"},
    {name = "weight_back", kind = "int", filter = "span.weight_back"},
  },
  ["summary"] = {
    {name = "group", kind = "text", filter = "summary.group", required = true},
    {name = "average", record = "crossing", required = true},
    {name = "least", record = "crossing", required = true},
    {name = "spans", record = "span", depth = 1},
    {name = "terms", record = "terms", depth = 1},
    {name = "children", record = "child", depth = 1},
    {name = "averaged", kind = "bool", filter = "summary.averaged", default = false},
    {name = "members", kind = "int", filter = "summary.members", depth = 2},
    {name = "ips", record = "address_run", depth = 1},
    {name = "borders", kind = "node", filter = "summary.borders", depth = 1},
    {name = "mesh", record = "crossing", depth = 2},
  },
  ["tally"] = {
    {name = "signalling_hops", kind = "int", filter = "tally.signalling_hops", default = 0},
    {name = "crankbacks", kind = "int", filter = "tally.crankbacks", default = 0},
    {name = "predicted_crankbacks", kind = "int", filter = "tally.predicted_crankbacks", default = 0},
  },
  ["terms"] = {
    {name = "c", kind = "size", filter = "terms.c", required = true},
    {name = "d", kind = "time", filter = "terms.d", required = true},
    {name = "switches", kind = "node", filter = "terms.switches", depth = 1},
  },
  ["turn_basis"] = {
    {name = "seen", kind = "node", filter = "seen", depth = 2, required = true},
    {name = "generation", kind = "int", filter = "generation", required = true},
    {name = "left_out", kind = "node", filter = "left_out", depth = 2, required = true},
  },
  ["two_way"] = {
    {name = "rate", kind = "rate", filter = "two_way.rate", required = true},
    {name = "group", kind = "group", filter = "two_way.group", depth = 1},
    {name = "fixed_rate", kind = "bool", filter = "two_way.fixed_rate", default = false},
    {name = "retraces", kind = "bool", filter = "two_way.retraces", default = false},
    {name = "own", record = "route", depth = 1},
  },
  ["way"] = {
    {name = "expected", record = "cost", required = true},
    {name = "at_best", record = "cost"},
    {name = "pinches", record = "pinch", depth = 1},
  },
}
local PHRASES = {
  ["advertisement"] = {"{kind} {origin}", "in {scope}", "sequence {sequence}", "{links} links"},
  ["burst_ack"] = {"{burst}", "bypass {bypasses}", "secondary{secondary}"},
  ["burst_cell"] = {"{burst}", "VPI {vpi} VCI {vci}", "packet {sequence}", "{payload}"},
  ["burst_data"] = {"{burst}", "packet {sequence}", "{payload}", "bypass {bypasses}"},
  ["burst_nack"] = {"{burst}", "cause {cause}"},
  ["burst_release"] = {"{burst}"},
  ["burst_renew"] = {"{burst}"},
  ["burst_reserve"] = {"{burst}", "{rate}", "route {route}", "bypass {bypasses}", "short{short}"},
  ["connect"] = {"{call}", "bound {delay_bound}", "keep {rate}"},
  ["digest"] = {"{entries} entries"},
  ["fragment"] = {"{data}", "last{last}"},
  ["hello"] = {"{name}", "in {group}", "probe{probe}"},
  ["lineage"] = {"{logical_node}"},
  ["modified"] = {"{call}", "cause {cause}"},
  ["modify"] = {"{call}", "to {token_rate}"},
  ["neighbour_load"] = {"sequence {sequence}", "{links} links"},
  ["notify"] = {"{call}", "cause {cause}", "switched{switched}", "backup lost{!switched}"},
  ["path_connect"] = {"{virtual_path}", "VPI {vpi}"},
  ["path_release"] = {"{virtual_path}", "VPI {vpi}"},
  ["path_setup"] = {"{virtual_path}", "VPI {vpi}", "route {route}"},
  ["protect"] = {"{call}", "within {max_delay}"},
  ["protected"] = {"{call}", "{covers} links"},
  ["release"] = {"{call}", "cause {cause}", "crankback to level {crankback.level}", "avoid link {crankback.link}{!crankback.findings}", "real costs from link {crankback.link}{crankback.findings}", "predicted{crankback.predicted}"},
  ["retime"] = {"{call}", "by {by}"},
  ["setup"] = {"{call}", "{source} → {destination}", "{rate}", "within {max_delay}", "peak {peak}", "back at {two_way.rate}", "reply{is_reply}", "priority {priority}{may_preempt}", "protect {protect}", "backup{backup}"},
  ["turn_basis"] = {"generation {generation}"},
}
-- End of the generated part.

local qosnet = Proto("qosnet", "qosnet QoS signalling")

-- Fields

local LABELS = {
  v = "Version", node = "Node", seq = "Segment", ack = "Acknowledged", sack = "Selective ack",
  quota = "Quota α", spent = "Spent σ", stack = "DTL stack", dtl = "DTL",
}
local UNITS = {
  time = {"ns", {1e9, "s"}, {1e6, "ms"}, {1e3, "us"}, {1, "ns"}},
  rate = {"bit/s", {1e12, "Tbps"}, {1e9, "Gbps"}, {1e6, "Mbps"}, {1e3, "kbps"}, {1, "bps"}},
  size = {"bytes", {1e9, "GB"}, {1e6, "MB"}, {1e3, "kB"}, {1, "B"}},
}
local MAKERS = {
  text = ProtoField.string, group = ProtoField.string, bool = ProtoField.bool,
  float = ProtoField.double, bytes = ProtoField.bytes,
}

local function label(name)
  return LABELS[name] or (name:sub(1, 1):upper() .. name:sub(2):gsub("_", " "))
end

local fields = {
  type = ProtoField.string("qosnet.type", "Type"),
  from = ProtoField.string("qosnet.from", "From"),
  to = ProtoField.string("qosnet.to", "To"),
  link = ProtoField.uint32("qosnet.link", "Link"),
  retransmission = ProtoField.bool("qosnet.retransmission", "Retransmission"),
  -- Wireshark takes new fields only at its start, so all of users' messages share these.
  ["user.key"] = ProtoField.string("qosnet.user.key", "Key"),
  ["user.field"] = ProtoField.string("qosnet.user.field", "Key and value"),
  ["user.int"] = ProtoField.int64("qosnet.user.int", "Integer"),
  ["user.float"] = ProtoField.double("qosnet.user.float", "Float"),
  ["user.bool"] = ProtoField.bool("qosnet.user.bool", "Flag"),
  ["user.text"] = ProtoField.string("qosnet.user.text", "Text"),
  ["user.bytes"] = ProtoField.bytes("qosnet.user.bytes", "Bytes"),
}
for _, record in pairs(RECORDS) do
  for _, field in ipairs(record) do
    local filter = field.filter
    if filter and not fields[filter] then
      local title = label(field.name)
      if UNITS[field.kind] then title = title .. " (" .. UNITS[field.kind][1] .. ")" end
      fields[filter] = (MAKERS[field.kind] or ProtoField.int64)("qosnet." .. filter, title)
      if field.kind == "node" then
        fields[filter .. ".name"] = ProtoField.string("qosnet." .. filter .. ".name", title)
      end
    end
  end
end
qosnet.fields = fields
local malformed = ProtoExpert.new(
  "qosnet.malformed", "Malformed qosnet datagram", expert.group.MALFORMED, expert.severity.ERROR)
qosnet.experts = {malformed}
qosnet.prefs.user_key = Pref.string(
  "Key in users' messages", "", "If given, qosnet.user.int and its like hold only this key's values")

-- MessagePack, as a tree of {kind, value, range}. A map also has its `entries` in order.

local MAX_DEPTH = 1024
-- Mark -> the kind, and the bytes of its value or of its length.
local MARKS = {
  [0xc4] = {"bytes", 1}, [0xc5] = {"bytes", 2}, [0xc6] = {"bytes", 4},
  [0xc7] = {"ext", 1}, [0xc8] = {"ext", 2}, [0xc9] = {"ext", 4},
  [0xca] = {"float", 4}, [0xcb] = {"float", 8},
  [0xcc] = {"unsigned", 1}, [0xcd] = {"unsigned", 2}, [0xce] = {"unsigned", 4},
  [0xcf] = {"unsigned", 8},
  [0xd0] = {"int", 1}, [0xd1] = {"int", 2}, [0xd2] = {"int", 4}, [0xd3] = {"int", 8},
  [0xd9] = {"text", 1}, [0xda] = {"text", 2}, [0xdb] = {"text", 4},
  [0xdc] = {"list", 2}, [0xdd] = {"list", 4}, [0xde] = {"map", 2}, [0xdf] = {"map", 4},
}

local function refuse(problem) error(problem, 0) end

local function take(tvb, at, size)
  if at + size > tvb:len() then refuse("it ends too early") end
  return tvb(at, size)
end

-- Returns the kind, the value or length, and where the rest begins.
local function read_head(tvb, at)
  local mark = take(tvb, at, 1):uint()
  if mark < 0x80 then return "int", Int64(mark), at + 1 end
  if mark < 0x90 then return "map", mark - 0x80, at + 1 end
  if mark < 0xa0 then return "list", mark - 0x90, at + 1 end
  if mark < 0xc0 then return "text", mark - 0xa0, at + 1 end
  if mark >= 0xe0 then return "int", Int64(0) - Int64(0x100 - mark), at + 1 end
  if mark == 0xc0 then return "nil", nil, at + 1 end
  if mark == 0xc2 or mark == 0xc3 then return "bool", mark == 0xc3, at + 1 end
  if mark >= 0xd4 and mark <= 0xd8 then return "ext", ({1, 2, 4, 8, 16})[mark - 0xd3], at + 1 end
  local known = MARKS[mark] or refuse("it is not MessagePack")
  local kind, range, rest = known[1], take(tvb, at + 1, known[2]), at + 1 + known[2]
  if kind == "unsigned" then return "int", Int64(range:uint64()), rest end
  if kind == "int" then return kind, range:int64(), rest end
  return kind, kind == "float" and range:float() or range:uint(), rest
end

local function read_value(tvb, start, depth)
  if depth > MAX_DEPTH then refuse("it is nested too deeply") end
  local kind, value, at = read_head(tvb, start)
  local node = {kind = kind, value = value}
  if kind == "ext" then node.code, at = take(tvb, at, 1):int(), at + 1 end
  if kind == "text" or kind == "bytes" or kind == "ext" then
    node.content = value > 0 and take(tvb, at, value) or nil
    node.value, at = node.content and node.content:raw() or "", at + value
  elseif kind == "list" then
    node.value = {}
    for index = 1, value do node.value[index], at = read_value(tvb, at, depth + 1) end
  elseif kind == "map" then
    node.value, node.entries = {}, {}
    for index = 1, value do
      local entry = {}
      entry.key, at = read_value(tvb, at, depth + 1)
      entry.value, at = read_value(tvb, at, depth + 1)
      node.entries[index] = entry
      if entry.key.kind == "text" then node.value[entry.key.value] = entry.value end
    end
  end
  node.range = tvb(start, at - start)
  return node, at
end

local function read_whole(tvb)
  local node, at = read_value(tvb, 0, 0)
  if at < tvb:len() then refuse("bytes follow its end") end
  return node
end

local function is_message(node)
  local tag = node.kind == "map" and node.value.type
  return tag and tag.kind == "text" and tag.value ~= ""
end

-- A field of a record, which is a map or, where it is sent often, a list.
local function member(node, record, name)
  for index, field in ipairs(RECORDS[record]) do
    if field.name == name then
      local found = node.value[node.kind == "list" and index or name]
      return found and found.kind ~= "nil" and found or nil, field
    end
  end
end

-- Text

local CHARACTER = "[^\128-\191][\128-\191]*"
local ESCAPES = {[9] = "\\t", [10] = "\\n", [13] = "\\r"}
-- Controls, and the marks that hide text, break a line or turn its direction.
local UNPRINTABLE = {
  {0, 0x1f}, {0x7f, 0xa0}, {0xad, 0xad}, {0x61c, 0x61c}, {0x2000, 0x200f}, {0x2028, 0x202f},
  {0x205f, 0x206f}, {0xfeff, 0xfeff},
}

local function escaped_bytes(text)
  return (text:gsub(".", function(byte) return string.format("\\x%02x", byte:byte()) end))
end

-- The code and the size of the UTF-8 character that a text starts with, if it does with one.
local function first_character(text)
  local code = text:byte()
  if code < 0x80 then return code, 1 end
  local size = code >= 0xf0 and 4 or code >= 0xe0 and 3 or 2
  if code < 0xc2 or code > 0xf4 or #text < size then return nil end
  code = code % ({0x20, 0x10, 0x08})[size - 1]
  for index = 2, size do code = code * 64 + text:byte(index) % 64 end
  local overlong = code < ({0x80, 0x800, 0x10000})[size - 1]
  if overlong or code > 0x10ffff or (code >= 0xd800 and code <= 0xdfff) then return nil end
  return code, size
end

local function printable_character(text)
  local code, size = first_character(text)
  if not code then return escaped_bytes(text) end
  local shown = text:sub(1, size)
  for _, span in ipairs(UNPRINTABLE) do
    if code >= span[1] and code <= span[2] then
      shown = ESCAPES[code] or string.format(code < 0x100 and "\\x%02x" or "\\u%04x", code)
    end
  end
  return shown .. escaped_bytes(text:sub(size + 1))
end

-- Text from the wire, with nothing left that a terminal would act on.
local function printable(text)
  if not text:find("[^ -~]") then return text end
  return (text:gsub(".[\128-\191]*", printable_character))
end

-- What is learnt from earlier frames

local names, senders, channels, verdicts

function qosnet.init()
  names, senders, channels, verdicts = {}, {}, {}, {}
end

local function name_of(id)
  if tostring(id):sub(1, 1) == "-" then return "?" end  -- beyond a peer group's border
  return printable(names[tostring(id)] or ("#" .. tostring(id)))
end

-- A live capture begins after the nodes have said their names, so its first datagram lists them.
local comment_field = Field.new("frame.comment")

local function learn_listed_names()
  for _, comment in ipairs({comment_field()}) do
    local list = tostring(comment.value):match("^qosnet nodes(\t.*)")
    for id, name in (list or ""):gmatch("\t(%d+) ([^\t]*)") do names[id] = name end
  end
end

local function learn_name(message, sender)
  local tag, name, kind = message.value.type.value, message.value.name, message.value.kind
  if not name or name.kind ~= "text" then return end
  if tag == "hello" then
    names[tostring(sender)] = name.value
  elseif tag == "advertisement" and kind and kind.value == "switch" and message.value.origin then
    names[tostring(message.value.origin.value)] = name.value
  end
end

-- The message whose last fragment is in segment `last`, if all before it have been seen.
local function reassemble(channel, last)
  local first, pieces = last, {}
  while channel.opening[first - 1] and (first == last or not channel.closing[first]) do
    first = first - 1
  end
  for seq = first, last - 1 do pieces[#pieces + 1] = channel.opening[seq] end
  local data = table.concat(pieces) .. channel.closing[last]
  local whole, message = pcall(function() return read_whole(ByteArray.new(data, true):tvb()) end)
  if not (whole and is_message(message)) then return nil end
  channel.closing[last] = nil
  for seq = first, last - 1 do channel.opening[seq] = nil end
  return data
end

-- Whether a segment is a repeat, and the messages that its fragments complete.
local function follow(key, seq, messages)
  channels[key] = channels[key] or {seen = {}, opening = {}, closing = {}}
  local channel, verdict = channels[key], {}
  if channel.seen[seq] then return {again = true} end
  channel.seen[seq] = true
  for _, message in ipairs(messages) do
    local keys = is_message(message) and message.value.type.value == "fragment" and message.value
    local data, last = keys and keys.data, keys and keys.last
    if data and data.kind == "bytes" then
      local piece = (channel.opening[seq] or "") .. data.value
      channel.opening[seq] = nil
      channel[last and last.value and "closing" or "opening"][seq] = piece
    end
  end
  if channel.closing[seq] then verdict[#verdict + 1] = reassemble(channel, seq) end
  if channel.opening[seq] then
    local last = seq + 1
    while channel.opening[last] and not channel.closing[last] do last = last + 1 end
    if channel.closing[last] then verdict[#verdict + 1] = reassemble(channel, last) end
  end
  return verdict
end

-- Words

local function quantity(kind, amount)
  if amount == 0 and kind == "time" then return "0 s" end
  local units = UNITS[kind]
  local rounded = tonumber(string.format("%.3g", amount))
  for index = 2, #units do
    if math.abs(rounded) >= units[index][1] or index == #units then
      return string.format("%.12g %s", rounded / units[index][1], units[index][2])
    end
  end
end

local function words(node, field)
  if node.kind == "list" and (field.kind == "group" or field.kind == "node") then
    local parts = {}
    for index, item in ipairs(node.value) do parts[index] = words(item, field) end
    return table.concat(parts, field.kind == "group" and "." or " ")
  end
  if node.kind == "list" then return tostring(#node.value) end
  if node.kind == "bool" or node.kind == "map" then return "" end
  if node.kind == "bytes" then return #node.value .. " bytes" end
  if field.kind == "node" then return name_of(node.value) end
  if UNITS[field.kind] then return quantity(field.kind, node.value:tonumber()) end
  return tostring(node.value)
end

local function brief(message, tag)
  local phrases = {}
  for _, phrase in ipairs(PHRASES[tag]) do
    local complete = true
    local text = phrase:gsub("{(!?)([%w_.]+)}", function(unwanted, path)
      local node, field = message, {record = tag}
      for name in path:gmatch("[^.]+") do
        if node then node, field = member(node, field.record, name) end
      end
      local absent = not node or node.value == false or node.value == ""
        or (node.kind == "list" and #node.value == 0)
      if absent ~= (unwanted == "!") then complete = false end
      return absent and "" or words(node, field)
    end)
    if complete then phrases[#phrases + 1] = text end
  end
  return table.concat(phrases, ", ")
end

-- One level of a DTL stack, with its pointer in brackets.
local function transit_list(node)
  local dtl, parts = node.value, {}
  local pointer = dtl.pointer and dtl.pointer.value:tonumber() or 0
  for index, id in ipairs(dtl.nodes.value) do
    local group = dtl.names and dtl.names.value[index]
    local name = group and group.value ~= "" and group.value or name_of(id.value)
    parts[index] = index == pointer + 1 and "[" .. name .. "]" or name
  end
  local text = "L" .. tostring(dtl.level.value) .. " " .. table.concat(parts, " ")
  if not member(node, "dtl", "quota") then return text end
  local spent = dtl.spent and dtl.spent.value:tonumber() or 0
  return text .. "  α " .. quantity("time", dtl.quota.value:tonumber())
    .. " σ " .. quantity("time", spent)
end

-- Users' messages, which have no record here

local function cut(text)
  local count = 0
  for at in text:gmatch("()" .. CHARACTER) do
    count = count + 1
    if count > LONGEST then return text:sub(1, at - 1) .. "…" end
  end
  return text
end

local function hex(data)
  return (data:gsub(".", function(byte) return string.format("%02x", byte:byte()) end))
end

-- Read as signed, the upper half of the unsigned 64-bit numbers turns negative.
local function is_huge(node)
  return node.kind == "int" and node.range:len() == 9 and node.range(0, 2):uint() >= 0xcf80
    and node.range(0, 1):uint() == 0xcf
end

local function is_nested(node) return node.kind == "map" or node.kind == "list" end

local user_words

local function key_words(key, depth)
  if key.kind == "bytes" then return hex(key.value) end
  return key.kind == "text" and key.value or user_words(key, depth)
end

function user_words(node, depth)
  local kind, value, parts = node.kind, node.value, {}
  if is_nested(node) and depth > DEEPEST then return "…" end
  if kind == "map" then
    for index, entry in ipairs(node.entries) do
      parts[index] = key_words(entry.key, depth + 1) .. ": " .. user_words(entry.value, depth + 1)
    end
    return "{" .. table.concat(parts, ", ") .. "}"
  elseif kind == "list" then
    for index, item in ipairs(value) do parts[index] = user_words(item, depth + 1) end
    return "[" .. table.concat(parts, ", ") .. "]"
  end
  if kind == "ext" then return "ext " .. node.code .. " of " .. #value .. " bytes" end
  if kind == "bytes" then return #value .. " bytes" end
  if kind == "text" then return '"' .. value:gsub('"', '\\"') .. '"' end
  if kind == "float" then return value ~= value and "nan" or string.format("%g", value) end
  return tostring(is_huge(node) and node.range(1):uint64() or value)
end

local function add_user_scalar(tree, node, path)
  local text = node.kind == "text" and printable(node.value)
  tree:add(fields["user.field"], node.range, path .. "=" .. (text or user_words(node, 0)))
  local only = qosnet.prefs.user_key
  if only ~= "" and (path .. "."):sub(1, #only + 1) ~= only .. "." then return end
  if node.kind == "bytes" or node.kind == "ext" then
    if node.content then tree:add(fields["user.bytes"], node.content) end
  elseif is_huge(node) then
    tree:add(fields["user.float"], node.range, node.range(1):uint64():tonumber())
  elseif node.kind ~= "nil" then
    tree:add(fields["user." .. node.kind], node.range, text or node.value)
  end
end

-- `path` is the keys that lead here, joined by dots. The items of a list share its path.
local function add_user_value(tree, node, title, path, depth)
  local text = title .. " " .. printable(cut(user_words(node, depth)))
  local branch = tree:add(fields["user.key"], node.range, path):set_text(text)
  if not is_nested(node) then return add_user_scalar(branch, node, path) end
  if depth > DEEPEST then return end
  for _, entry in ipairs(node.entries or {}) do
    local key = printable(cut(key_words(entry.key, depth + 1)))
    add_user_value(branch, entry.value, key .. ":", path .. "." .. key, depth + 1)
  end
  for index, item in ipairs(node.value) do
    add_user_value(branch, item, "[" .. index - 1 .. "]", path, depth + 1)
  end
end

-- Returns the fields in words.
local function add_user_fields(tree, message)
  local phrases = {}
  for _, entry in ipairs(message.entries) do
    local key, node = printable(cut(key_words(entry.key, 1))), entry.value
    if key ~= "type" then
      add_user_value(tree, node, key .. ":", key, 1)
      phrases[#phrases + 1] = key .. " " .. cut(user_words(node, 1))
    end
    if (key == "call" or key == "burst") and node.kind == "text" then
      tree:add(fields[key], node.range, printable(node.value)):set_hidden()
    end
  end
  return table.concat(phrases, ", ")
end

-- The tree

local SENT_AS = {node = "int", time = "int", rate = "int", size = "int", group = "text"}
local add_record

local function add_scalar(tree, node, field)
  if node.kind ~= (SENT_AS[field.kind] or field.kind) then
    refuse(field.name .. " is of the wrong type")
  end
  if node.kind == "bytes" then
    if node.content then tree:add(fields[field.filter], node.content) end
    return
  end
  local value = node.kind == "text" and printable(node.value) or node.value
  local item = tree:add(fields[field.filter], node.range, value)
  if field.kind == "node" then
    tree:add(fields[field.filter .. ".name"], node.range, name_of(node.value)):set_hidden()
  end
  if field.kind == "node" or UNITS[field.kind] then
    item:append_text(" (" .. words(node, field) .. ")")
  end
end

local function add_value(tree, node, field, depth)
  if depth > 0 and node.kind ~= "list" then refuse(field.name .. " is not a list") end
  if depth > 0 and field.kind == "group" then
    tree:add(fields[field.filter], node.range, printable(words(node, field)))
  elseif depth > 0 then
    local list = tree:add(node.range, label(field.name) .. " (" .. words(node, field) .. ")")
    for _, item in ipairs(node.value) do add_value(list, item, field, depth - 1) end
  elseif field.record then
    local branch = tree:add(node.range, label(field.record))
    add_record(branch, node, field.record)
    if field.record == "dtl" then branch:append_text(": " .. printable(transit_list(node))) end
  else
    add_scalar(tree, node, field)
  end
end

function add_record(tree, node, record)
  if node.kind ~= "map" and node.kind ~= "list" then refuse(record .. " is not a record") end
  for _, field in ipairs(RECORDS[record]) do
    local found = member(node, record, field.name)
    if found then
      add_value(tree, found, field, field.depth or 0)
    elseif field.required and node.kind == "map" and not node.value[field.name] then
      refuse(record .. " lacks " .. field.name)
    elseif field.default ~= nil then  -- left out on the wire, but a filter should find it
      local value = field.default
      if field.kind ~= "bool" then value = Int64(value) end
      tree:add(fields[field.filter], node.range, value):set_generated()
    end
  end
end

local function add_message(tree, message)
  if not is_message(message) then refuse("a message has no type") end
  local tag = message.value.type
  local title = printable(tag.value:upper())
  local branch = tree:add(message.range, title)
  branch:add(fields.type, tag.range, printable(tag.value))
  local text
  if PHRASES[tag.value] then
    add_record(branch, message, tag.value)
    text = brief(message, tag.value)
  else
    text = add_user_fields(branch, message)
  end
  text = " " .. printable(text)
  branch:append_text(text)
  return title .. text
end

-- Returns what `add` returns, or else marks the tree and words the problem.
local function guarded(add, tree, ...)
  local ok, text = pcall(add, tree, ...)
  if ok then return text end
  tree:add_proto_expert_info(malformed, "Malformed: " .. tostring(text))
  return "MALFORMED " .. tostring(text)
end

local function add_ends(tree, pinfo, sender, receiver)
  tree:add(fields.from, name_of(sender)):set_generated()
  if receiver then tree:add(fields.to, name_of(receiver)):set_generated() end
  -- A link's two ends share a /31 of 10.128.0.0/9.
  local b, c, d = tostring(pinfo.net_dst):match("^10%.(%d+)%.(%d+)%.(%d+)$")
  if b and tonumber(b) >= 128 then
    tree:add(fields.link, math.floor((((b - 128) * 256 + c) * 256 + d) / 2)):set_generated()
  end
  return name_of(sender) .. " → " .. (receiver and name_of(receiver) or "?")
end

local function dissect(tree, tvb, pinfo)
  local datagram = read_whole(tvb)
  if datagram.kind ~= "map" then refuse("it is not a map") end
  local header, list = datagram.value, datagram.value.messages or {kind = "list", value = {}}
  if list.kind ~= "list" then refuse("messages is not a list") end
  for _, message in ipairs(list.value) do
    if header.node and is_message(message) then learn_name(message, header.node.value) end
  end
  add_record(tree, datagram, "datagram")
  if header.v.value ~= Int64(VERSION) then refuse("version " .. tostring(header.v.value)) end

  local source = tostring(pinfo.net_src) .. ":" .. pinfo.src_port
  local destination = tostring(pinfo.net_dst) .. ":" .. pinfo.dst_port
  senders[source .. destination] = header.node.value
  local way = add_ends(tree, pinfo, header.node.value, senders[destination .. source])

  -- Wireshark comes back to frames in any order, so the first visit's findings are kept.
  local seq = header.seq and header.seq.value:tonumber() or 0
  if seq > 0 and not verdicts[pinfo.number] then
    local key = source .. destination .. "/" .. tostring(header.epoch.value)
    verdicts[pinfo.number] = follow(key, seq, list.value)
  end
  local verdict, lines = verdicts[pinfo.number] or {}, {}
  for index, message in ipairs(list.value) do lines[index] = guarded(add_message, tree, message) end
  for _, data in ipairs(verdict) do
    local message = read_whole(ByteArray.new(data, true):tvb("Reassembled message"))
    learn_name(message, header.node.value)
    lines[#lines + 1] = guarded(add_message, tree, message)
  end
  if #lines == 0 then
    tree:add(fields.type, "ack"):set_generated()
    lines[1] = "ACK up to segment " .. tostring(header.ack and header.ack.value or 0)
  end
  if verdict.again then tree:add(fields.retransmission, true):set_generated() end
  return way .. "  " .. table.concat(lines, "; ") .. (verdict.again and " (retransmission)" or "")
end

local function dissector(tvb, pinfo, root)
  if pinfo.in_error_pkt then return 0 end  -- the start of a datagram, quoted by ICMP
  learn_listed_names()
  pinfo.cols.protocol = "qosnet"
  pinfo.cols.info = guarded(dissect, root:add(qosnet, tvb()), tvb, pinfo)
  return tvb:len()
end

qosnet.dissector = dissector
DissectorTable.get("udp.port"):add(PORT, qosnet)

-- The loopback backend has no fixed port, so there a datagram is known by its start.
local START = "\161v" .. string.char(VERSION) .. "\164node"
qosnet:register_heuristic("udp", function(tvb, pinfo, root)
  if tvb:len() <= #START or tvb:raw(1, #START) ~= START then return false end
  return dissector(tvb, pinfo, root) > 0
end)
