"""Every known format. To add one, declare it here and give it a row in docs/inputs.md.

A format's lateness covers how far its flows' ends are out of order: mostly the exporter's idle timeout.
Its idle time covers the pause between its shipper's writes.
"""

from schemas.inputs.declaration import Envelope, Format, Layout, Start

_IP = r"(?:[0-9]{1,3}(?:\.[0-9]{1,3}){3}|[0-9A-Fa-f]{0,4}:[0-9A-Fa-f:.]{1,43})"
_CLOCK = r"[0-9]{2}:[0-9]{2}:[0-9]{2}(?:\.[0-9]+)?"
_DATE = rf"[0-9]{{4}}[-/][0-9]{{2}}[-/][0-9]{{2}} {_CLOCK}"

NATIVE = Format("native", ("src & dst",), ("src",), ("dst",), ("ts",), lateness_seconds=5, nodes="any")

CUSTOM = Format("custom", ("src", "dst"), ("src",), ("dst",), ("ts",), lateness_seconds=60, nodes="any")

ZEEK = Format(
    "zeek",
    marks=(
        *("id.orig_h", "id_orig_h"),
        # Its logs that belong to no connection.
        *("fuid & ts", "uids & ts", "pkts_proc & ts", "percent_lost & ts", "software_type & ts"),
        *(
            "port_num & host & ts",
            "certificate.serial & ts",
            "certificate_serial & ts",
            "_path & ts & _write_ts",
        ),
        *("note & actions & ts", "location & level & message & ts", "filter & init & ts", "compile_ts & ts"),
        *("hashAlgorithm & ts", "dhcp_host_name & ts"),
    ),
    src=("id.orig_h", "id_orig_h"),
    dst=("id.resp_h", "id_resp_h"),
    end=(Start("ts", "duration"),),
    needs=("conn_state", "orig_pkts", "orig_bytes"),
    lateness_seconds=90,
    layouts=(
        Layout(
            rf"[0-9]{{9,13}}(?:\.[0-9]+)?\t\w+\t(?:{_IP}\t[0-9]+\t){{2}}(?:tcp|udp|icmp|unknown_transport)\t"
            r"[^\t]+\t[-0-9.e]+\t[-0-9]+\t[-0-9]+\t(?:S[0-3FH]|SHR|REJ|RST(?:O|R|OS0|RH)|OTH)\t",
            "\t",
            "ts,uid,id.orig_h,id.orig_p,id.resp_h,id.resp_p,proto,service,duration,orig_bytes,resp_bytes,conn_state",
        ),
    ),
)

# With `tag_json`, a record stands under the name of its log. These logs may have none of the marks.
ZEEK_OTHER_TAG = (
    r"(?:broker|capture_loss|cluster|config|dhcp|files|intel|known_\w+|loaded_scripts|notice(?:_alarm)?|ocsp"
    r"|packet_filter|pe|reporter|signatures|software|stats|telemetry\w*|traceroute|weird\w*|x509)(?:-[0-9]+)?"
)

FORMATS = (
    ZEEK,  # Before the native format, because its notice log has `src` and `dst` too.
    NATIVE,
    Format(
        "suricata",
        marks=(
            *("event_type & flow_id", "event_type & src_ip & dest_ip"),
            *("event_type & stats", "event_type & engine"),
        ),
        src=("src_ip",),
        dst=("dest_ip",),
        end=("flow.end", "netflow.end", "timestamp", "flow.start", "netflow.start"),
        only=("event_type", frozenset({"flow", "netflow"})),
        lateness_seconds=660,
    ),
    Format(
        "goflow2",
        marks=("time_received_ns", "time_flow_end_ns", "time_flow_start_ns", "sampler_address"),
        src=("src_addr",),
        dst=("dst_addr",),
        end=(
            *("time_flow_end_ns", "time_flow_end_ms", "time_flow_end"),
            *("time_received_ns", "time_received", "time_flow_start_ns"),
        ),
        lateness_seconds=90,
        idle_seconds=15,
    ),
    Format(
        "goflow2",
        marks=("TimeReceived", "TimeFlowEnd", "TimeFlowEndMs", "TimeFlowStart", "SamplerAddress"),
        src=("SrcAddr",),
        dst=("DstAddr",),
        end=("TimeFlowEndMs", "TimeFlowEnd", "TimeReceived", "TimeFlowStartMs", "TimeFlowStart"),
        lateness_seconds=90,
        idle_seconds=15,
    ),
    Format(
        "pmacct",
        marks=("ip_src", "ip_dst", "peer_ip_src", "event_type & writer_id"),
        src=("ip_src",),
        dst=("ip_dst",),
        end=(
            *("timestamp_end", "timestamp_max", "timestamp_start", "timestamp_min"),
            *("timestamp_arrival", "timestamp_export", "stamp_updated", "stamp_inserted"),
        ),
        lateness_seconds=150,
        idle_seconds=90,
    ),
    Format(
        "ecs",
        marks=("source.ip", "destination.ip", "netflow.type", "flow.final"),
        src=("source.ip",),
        dst=("destination.ip",),
        end=("event.end", "@timestamp", "event.start"),
        lateness_seconds=120,
        idle_seconds=15,
    ),
    Format(
        "ocsf",
        marks=("class_uid", "src_endpoint.ip & dst_endpoint.ip"),
        src=("src_endpoint.ip",),
        dst=("dst_endpoint.ip",),
        end=("end_time", "time", "end_time_dt", "time_dt", "start_time", "start_time_dt"),
        only=("class_uid", frozenset({"4001"})),
        lateness_seconds=900,
        idle_seconds=330,
    ),
    Format(
        "gcp-vpc",
        marks=("jsonPayload.connection.src_ip", "connection.src_ip & reporter"),
        src=("jsonPayload.connection.src_ip", "connection.src_ip"),
        dst=("jsonPayload.connection.dest_ip", "connection.dest_ip"),
        end=("jsonPayload.end_time", "end_time", "jsonPayload.start_time", "start_time", "timestamp"),
        lateness_seconds=90,
        idle_seconds=30,
    ),
    Format(
        "hubble",
        marks=(
            *("flow.IP", "flow.verdict", "IP.source", "verdict & node_name"),
            *("lost_events", "node_status", "agent_event", "debug_event"),
        ),
        src=("flow.IP.source", "IP.source"),
        dst=("flow.IP.destination", "IP.destination"),
        end=("flow.time", "time"),
        lateness_seconds=15,
    ),
    Format(
        "nfdump",
        marks=(
            "sa & da",
            "srcAddr & firstSeen",
            "srcAddr & lastSeen",
            "src4_addr",
            "src6_addr",
            "export_sysid",
        ),
        src=("sa", "srcAddr", "src4_addr", "src6_addr", "src_addr"),
        dst=("da", "dstAddr", "dst4_addr", "dst6_addr", "dst_addr"),
        end=(
            *("te", "lastSeen", "last", "t_last", Start("ts", "td"), Start("firstSeen", "duration")),
            *("first", "t_first", "tr", "received"),
        ),
        lateness_seconds=90,
        idle_seconds=330,
        calendar=True,
        layouts=(
            Layout(rf"{_DATE},{_DATE}, *[-0-9.]+, *{_IP}, *{_IP},", ",", "ts,te,td,sa,da,sp,dp,pr"),
            Layout(
                rf"{_DATE}, *[0-9.:]+, *\w+ *, *{_IP}, *[0-9.]+, *{_IP}, *[0-9.]+(?:, *[0-9]+){{3}}$",
                ",",
                "firstSeen,duration,proto,srcAddr,srcPort,dstAddr,dstPort,packets,bytes,flows",
            ),
        ),
    ),
    Format(
        "argus",
        marks=("SrcAddr & StartTime", "SrcAddr & LastTime"),
        src=("SrcAddr",),
        dst=("DstAddr",),
        end=("LastTime", Start("StartTime", "Dur")),
        unless=("Proto", "man"),
        nodes="not-mac",
        lateness_seconds=3660,  # Files are sorted by start, and a record covers up to an hour.
        calendar=True,
        layouts=(
            Layout(
                rf"{_DATE},[0-9.]+,(?:man,|[-\w/]+,[^,]+,\w*, *(?:[<?>-]+|who|is-at) *,)",
                ",",
                "StartTime,Dur,Proto,SrcAddr,Sport,Dir,DstAddr,Dport,State",
            ),
        ),
    ),
    Format(
        "aws-vpc",
        marks=("srcaddr & dstaddr", "pkt-srcaddr & pkt-dstaddr", "log-status & interface-id", "log_status"),
        src=("srcaddr", "pkt-srcaddr"),
        dst=("dstaddr", "pkt-dstaddr"),
        end=("end", "start"),
        nodes="ip",
        lateness_seconds=900,
        idle_seconds=660,
        layouts=(
            Layout(
                rf" *[0-9] +(?:[0-9]+|unknown|-) +(?:eni-\S+|-) +(?:(?:{_IP}|-) +){{2}}"
                r"(?:(?:[0-9]+|-) +){5}(?:[0-9]{10,13} +){2}(?:ACCEPT|REJECT|-) +(?:OK|NODATA|SKIPDATA) *$",
                " ",
                "version,account-id,interface-id,srcaddr,dstaddr,srcport,dstport,protocol,packets,bytes,"
                "start,end,action,log-status",
            ),
        ),
    ),
    Format(
        "azure",
        marks=("time & sourceIP & destinationIP & flowState",),
        src=("sourceIP",),
        dst=("destinationIP",),
        end=("time",),
        lateness_seconds=180,
        idle_seconds=90,
        nodes="ip",
    ),
    Format(
        "cicflowmeter",  # The Python port.
        marks=("flow_byts_s",),
        src=("src_ip",),
        dst=("dst_ip",),
        end=(Start("timestamp", "flow_duration", longest_seconds=3600),),
        lateness_seconds=600,
        calendar=True,
        layouts=(
            Layout(
                rf"{_IP},{_IP},(?:[0-9]+,){{3}}{_DATE}(?:,[^,]*){{70}}",
                ",",
                "src_ip,dst_ip,src_port,dst_port,protocol,timestamp,flow_duration,flow_byts_s",
            ),
        ),
    ),
    Format(
        "cicflowmeter",
        marks=("Flow Duration",),
        src=("Src IP", "Source IP"),
        dst=("Dst IP", "Destination IP"),
        end=(Start("Timestamp", "Flow Duration", unit_microseconds=1),),
        lateness_seconds=600,
        calendar=True,
        date_order="day-first",
        layouts=(
            Layout(
                rf"{_IP}-{_IP}(?:-[0-9]+){{3}},(?:{_IP},[0-9]+,){{2}}[0-9]+,[0-9]+/[^,]+,-?[0-9]+,",
                ",",
                "Flow ID,Src IP,Src Port,Dst IP,Dst Port,Protocol,Timestamp,Flow Duration",
            ),
        ),
    ),
)

_TUPLE = "time,sourceIP,destinationIP,sourcePort,destinationPort,protocol,direction"

ENVELOPES = (
    Envelope(None, ("logEvents",), member="message", unless=("messageType", "CONTROL_MESSAGE")),
    Envelope(None, ("records",)),
    Envelope("azure", ("properties.flows", "flows", "flowTuples"), columns=f"{_TUPLE},decision,flowState"),
    Envelope(
        "azure", ("flowRecords.flows", "flowGroups", "flowTuples"), columns=f"{_TUPLE},flowState,encryption"
    ),
)

# Where Vector and Filebeat, and Fluent Bit, put a line that they did not parse.
WRAPPERS = ("message", "log")

NAMES = tuple(sorted({format.name for format in (*FORMATS, CUSTOM)}))
