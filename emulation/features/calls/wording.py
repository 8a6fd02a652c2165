"""The causes of calls and bursts, in words."""

_CAUSES = {
    "bandwidth": "not enough free bandwidth",
    "buffer": "not enough free buffer space",
    "delay": "the delay bound could not be met",
    "hops": "the hop limit could not be met",
    "detour": "the route would be longer than its source planned",
    "unreachable": "no route to the destination",
    "link_down": "a link or switch on the route was down",
    "link_changed": "a link on the route changed, and it no longer fitted",
    "congestion": "the signalling channel was full",
    "turn": "the route takes a prohibited turn",
    "source_down": "its source was down",
    "port_in_use": "another call carries the traffic to that port",
    "admission": "an admission rule refused a link",
    "crankback_limit": "the limit of crankbacks was reached",
    "peak": "that is above its peak",
    "not_up": "the call was not up",
    "released": "it was released on request",
    "timeout": "no answer came",
    "expired": "its lease ran out",
    "lost": "packets were lost",
}


def sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:]}."


def because(cause: str) -> str:
    return sentence(_CAUSES.get(cause) or cause.replace("_", " "))
