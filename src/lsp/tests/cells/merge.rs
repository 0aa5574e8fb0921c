//! RFC 3215 2.3.3.4, 2.3.3.8 and 2.3.3.12.

use super::*;

table! {
    UPSTREAM is MergeUpstream,
    states [Idle, ResponseAwaited, Established, ReleaseAwaited],
    events [
        "ldp-request", "downstream-mapping", "ldp-release", "downstream-withdraw", "ldp-abort",
        "downstream-nak", "upstream-lost", "re-cross-connect", "new-next-hop"
    ];

    // 2.3.3.4.1
    Idle "ldp-request" => ResponseAwaited: MERGE, READY, "
        > up: request #7 => down: request #1 | downstream add-upstream";
    Idle "ldp-request" => ResponseAwaited: MERGE, INDEPENDENT, READY, "
        > up: request #7 => up: mapping 16 #7, down: request #1 | downstream add-upstream";
    Idle "ldp-request" => ResponseAwaited: MERGE, UP, "
        > up2: request #8 => 17 -> down 30, up2: mapping 17 #8
        | downstream add-upstream, upstream downstream-mapping";
    Idle "ldp-request" => Established: MERGE, READY, "
        labels.egress = 'label'
        route local
        > up: request #7 => 16 -> local, up: mapping 16 #7";
    Idle "ldp-request" => Idle: MERGE, READY, "
        route none
        > up: request #7 => up: no-route #7";
    Idle "ldp-request" => Idle: MERGE, READY, "> down: request #7 => down: loop-detected #7";
    Idle "ldp-request" => Idle: MERGE, ONE_LABEL, ANSWERED_EARLY, "
        > up2: request #8 => up2: no-label-resources #8";
    Idle "downstream-mapping" => Idle: MERGE, READY, "> post";
    Idle "ldp-release" => Idle: MERGE, READY, "> post";
    Idle "downstream-withdraw" => Idle: MERGE, READY, "> post";
    Idle "ldp-abort" => Idle: MERGE, READY, "> post";
    Idle "downstream-nak" => Idle: MERGE, READY, "> post";
    Idle "upstream-lost" => Idle: MERGE, READY, "> post";
    Idle "re-cross-connect" => Idle: MERGE, READY, "> post";
    Idle "new-next-hop" => Idle: MERGE, READY, "> post";
    Idle "set-up" => ResponseAwaited: MERGE, READY, "
        > want => down: request #1 | downstream add-upstream";

    // 2.3.3.4.2
    ResponseAwaited "ldp-request" => ResponseAwaited: MERGE, ASKED, "> post";
    ResponseAwaited "downstream-mapping" => Established: MERGE, ASKED, "
        > down: mapping 30 #1 => 16 -> down 30, up: mapping 16 #7 | downstream ldp-mapping";
    ResponseAwaited "downstream-mapping" => Established: MERGE, ANSWERED_EARLY, "
        > down: mapping 30 #1 => 16 -> down 30 | downstream ldp-mapping";
    ResponseAwaited "downstream-mapping" => Idle: MERGE, ONE_LABEL, UP, "
        > up2: request #8 => up2: no-label-resources #8
        | upstream ldp-request, downstream add-upstream, downstream delete-upstream";
    ResponseAwaited "downstream-mapping" => ReleaseAwaited: MERGE, ANSWERED_EARLY, "
        > down: mapping 30 #1 hops=255 => up: withdraw 16, down: release 30
        | downstream ldp-mapping, downstream delete-upstream";
    ResponseAwaited "ldp-release" => ResponseAwaited: MERGE, ASKED, "> post => protocol error";
    ResponseAwaited "ldp-release" => Idle: MERGE, ANSWERED_EARLY, "
        > up: release 16 => 16 freed, down: abort #1 | downstream delete-upstream";
    ResponseAwaited "downstream-withdraw" => ResponseAwaited: MERGE, ASKED, "> post";
    ResponseAwaited "ldp-abort" => Idle: MERGE, ASKED, "
        > up: abort #7 => up: label-request-aborted #7, down: abort #1
        | downstream delete-upstream";
    ResponseAwaited "ldp-abort" => ResponseAwaited: MERGE, ANSWERED_EARLY, "> post";
    ResponseAwaited "downstream-nak" => Idle: MERGE, ASKED, "
        > down: no-route #1 => up: no-route #7 | downstream ldp-nak";
    ResponseAwaited "downstream-nak" => ReleaseAwaited: MERGE, ANSWERED_EARLY, "
        > down: no-route #1 => up: withdraw 16 | downstream ldp-nak";
    ResponseAwaited "upstream-lost" => Idle: MERGE, ASKED, "
        > lose up => down: abort #1 | downstream delete-upstream";
    ResponseAwaited "upstream-lost" => Idle: MERGE, ANSWERED_EARLY, "
        > lose up => 16 freed, down: abort #1 | downstream delete-upstream";
    ResponseAwaited "re-cross-connect" => ResponseAwaited: MERGE, ASKED, "> post";
    ResponseAwaited "new-next-hop" => ResponseAwaited: MERGE, ASKED | ANSWERED_EARLY, "
        > route down2 => down: abort #1, down2: request #2
        | downstream delete-upstream, downstream add-upstream";
    ResponseAwaited "new-next-hop" => Established: MERGE, ASKED, "
        > route local => up: mapping null #7, down: abort #1 | downstream delete-upstream";
    ResponseAwaited "new-next-hop" => Idle: MERGE, ASKED, "
        > route none => up: no-route #7, down: abort #1 | downstream delete-upstream";
    ResponseAwaited "new-next-hop" => ReleaseAwaited: MERGE, ANSWERED_EARLY, "
        > route none => up: withdraw 16, down: abort #1 | downstream delete-upstream";
    ResponseAwaited "destroy" => Idle: MERGE, WANTED, "
        > unwant => down: abort #1 | downstream delete-upstream";
    ResponseAwaited "retry-timeout" => ResponseAwaited: MERGE, BACKING_OFF, "
        > wait 15s => down: request #3 | downstream add-upstream";

    // 2.3.3.4.3
    Established "ldp-request" => Established: MERGE, UP, "> post";
    Established "downstream-mapping" => Established: MERGE, UP, "
        > down: mapping 30 hops=2 => up: mapping 16 hops=3 | downstream ldp-mapping";
    Established "ldp-release" => Idle: MERGE, UP, "
        > up: release 16 => 16 cut, 16 freed, down: release 30 | downstream delete-upstream";
    Established "ldp-release" => Idle: MERGE, REROUTED, "
        > up: release 16 => 16 cut, 16 freed, down: release 30
        | trigger destroy, downstream delete-upstream";
    Established "downstream-withdraw" => ReleaseAwaited: MERGE, UP, "
        > down: withdraw 30 => 16 cut, up: withdraw 16, down: release 30 | downstream ldp-withdraw";
    Established "downstream-withdraw" => ReleaseAwaited: MERGE, REROUTED, "
        > down: withdraw 30 => 16 cut, up: withdraw 16, down: release 30
        | downstream ldp-withdraw, trigger destroy";
    Established "downstream-withdraw" => ResponseAwaited: MERGE, KEPT, "
        > down: withdraw 30 => 16 cut, down: release 30, down: request #2
        | downstream ldp-withdraw, downstream add-upstream";
    Established "downstream-withdraw" => Idle: MERGE, IMPOSED, "
        > down: withdraw 30 => ip cut, down: release 30, down: request #2
        | downstream ldp-withdraw, upstream set-up, downstream add-upstream";
    Established "ldp-abort" => Established: MERGE, UP, "> post";
    Established "downstream-nak" => ReleaseAwaited: MERGE, UP | KEPT, "
        > lose down => 16 cut, up: withdraw 16 | downstream downstream-lost, upstream new-next-hop";
    Established "downstream-nak" => ResponseAwaited: MERGE, KEPT, "
        route down2
        > lose down => 16 cut, down2: request #2
        | downstream downstream-lost, trigger destroy, downstream add-upstream";
    Established "downstream-nak" => Idle: MERGE, IMPOSED, "
        > lose down => ip cut | downstream downstream-lost";
    Established "upstream-lost" => Idle: MERGE, UP, "
        > lose up => 16 cut, 16 freed, down: release 30 | downstream delete-upstream";
    Established "upstream-lost" => Idle: MERGE, REROUTED, "
        > lose up => 16 cut, 16 freed, down: release 30
        | trigger destroy, downstream delete-upstream";
    Established "re-cross-connect" => Established: MERGE, REPAIRING, "
        > down2: mapping 40 #2 => 16 -> down2 40, down: release 30
        | downstream ldp-mapping, trigger downstream-mapping, downstream add-upstream,
        downstream delete-upstream, upstream downstream-mapping";
    Established "new-next-hop" => Established: MERGE, UP | IMPOSED, "
        > route down2 | trigger new-next-hop";
    Established "new-next-hop" => Established: MERGE, UP, "
        > route local => 16 -> local, down: release 30 | downstream delete-upstream";
    Established "new-next-hop" => Established: MERGE, UP, "
        > route none | trigger new-next-hop
        wait 2s => 16 cut, up: withdraw 16, down: release 30";
    Established "new-next-hop" => ReleaseAwaited: MERGE, AT_EGRESS, "
        > route none => 16 cut, up: withdraw 16";
    Established "new-next-hop" => Idle: MERGE, IMPOSED, "
        > route none => ip cut, down: release 30 | downstream delete-upstream";
    Established "destroy" => Idle: MERGE, IMPOSED, "
        > unwant => ip cut, down: release 30 | downstream delete-upstream";
    Established "repair-ended" => Established: MERGE, REROUTED, "
        route down
        > wait 1s | trigger retry-timeout";
    Established "repair-ended" => ReleaseAwaited: MERGE, REPAIRING, "
        > wait 29s => 16 cut, up: withdraw 16, down: release 30, down2: abort #2
        | trigger retry-timeout, downstream delete-upstream, downstream delete-upstream";

    // 2.3.3.4.4
    ReleaseAwaited "ldp-request" => ReleaseAwaited: MERGE, WITHDRAWN, "> post";
    ReleaseAwaited "downstream-mapping" => ReleaseAwaited: MERGE, WITHDRAWN, "> post";
    ReleaseAwaited "ldp-release" => Idle: MERGE, WITHDRAWN, "> up: release 16 => 16 freed";
    ReleaseAwaited "downstream-withdraw" => ReleaseAwaited: MERGE, WITHDRAWN, "> post";
    ReleaseAwaited "ldp-abort" => ReleaseAwaited: MERGE, WITHDRAWN, "> post";
    ReleaseAwaited "downstream-nak" => ReleaseAwaited: MERGE, WITHDRAWN, "> post";
    ReleaseAwaited "upstream-lost" => Idle: MERGE, WITHDRAWN, "> lose up => 16 freed";
    ReleaseAwaited "new-next-hop" => ReleaseAwaited: MERGE, WITHDRAWN, "> route down2";
    ReleaseAwaited "re-cross-connect" => ReleaseAwaited: MERGE, WITHDRAWN, "> post";
}

table! {
    DOWNSTREAM is MergeDownstream,
    states [Idle, ResponseAwaited, Established],
    events [
        "add-upstream", "delete-upstream", "ldp-mapping", "ldp-withdraw", "ldp-nak",
        "downstream-lost"
    ];

    // 2.3.3.8.1
    Idle "add-upstream" => ResponseAwaited: MERGE, READY, "
        > up: request #7 => down: request #1 | upstream ldp-request";
    Idle "delete-upstream" => Idle: MERGE, READY, "> post";
    Idle "ldp-mapping" => Idle: MERGE, READY, "> post";
    Idle "ldp-withdraw" => Idle: MERGE, READY, "> post";
    Idle "ldp-nak" => Idle: MERGE, READY, "> post";
    Idle "downstream-lost" => Idle: MERGE, READY, "> post";

    // 2.3.3.8.2
    ResponseAwaited "add-upstream" => ResponseAwaited: MERGE, ASKED, "
        > up2: request #8 | upstream ldp-request";
    ResponseAwaited "delete-upstream" => Idle: MERGE, ASKED, "
        > lose up => down: abort #1 | upstream upstream-lost";
    ResponseAwaited "delete-upstream" => ResponseAwaited: MERGE, TWO_ASKED, "
        > lose up | upstream upstream-lost";
    ResponseAwaited "ldp-mapping" => Established: MERGE, TWO_ASKED, "
        > down: mapping 30 #1
        => 16 -> down 30, 17 -> down 30, up: mapping 16 #7, up2: mapping 17 #8
        | upstream downstream-mapping, upstream downstream-mapping";
    ResponseAwaited "ldp-mapping" => Idle: MERGE, ASKED, "
        > down: mapping 30 #1 path=down+me => up: loop-detected #7, down: release 30 loop-detected
        | upstream downstream-nak";
    ResponseAwaited "ldp-withdraw" => ResponseAwaited: MERGE, ASKED, "
        down: withdraw 30 => down: release 30
        > post => protocol error";
    ResponseAwaited "ldp-nak" => Idle: MERGE, TWO_ASKED, "
        > down: no-route #1 => up: no-route #7, up2: no-route #8
        | upstream downstream-nak, upstream downstream-nak";
    ResponseAwaited "downstream-lost" => Idle: MERGE, TWO_ASKED, "
        > lose down => up: no-route #7, up2: no-route #8
        | upstream downstream-nak, upstream downstream-nak";

    // 2.3.3.8.3
    Established "add-upstream" => Established: MERGE, UP, "
        > up2: request #8 => 17 -> down 30, up2: mapping 17 #8
        | upstream ldp-request, upstream downstream-mapping";
    Established "delete-upstream" => Idle: MERGE, UP, "
        > up: release 16 => 16 cut, 16 freed, down: release 30 | upstream ldp-release";
    Established "delete-upstream" => Established: MERGE, TWO_UP, "
        > up: release 16 => 16 cut, 16 freed | upstream ldp-release";
    Established "ldp-mapping" => Established: MERGE, TWO_UP, "
        > down: mapping 30 hops=2 => up: mapping 16 hops=3, up2: mapping 17 hops=3
        | upstream downstream-mapping, upstream downstream-mapping";
    Established "ldp-withdraw" => Idle: MERGE, TWO_UP, "
        > down: withdraw 30 => 16 cut, 17 cut, up: withdraw 16, up2: withdraw 17, down: release 30
        | upstream downstream-withdraw, upstream downstream-withdraw";
    Established "ldp-nak" => Established: MERGE, UP, "> post => protocol error";
    Established "downstream-lost" => Idle: MERGE, TWO_UP, "
        > lose down => 16 cut, 17 cut, up: withdraw 16, up2: withdraw 17
        | upstream downstream-nak, upstream downstream-nak, upstream new-next-hop,
        upstream new-next-hop";
}

table! {
    TRIGGER is MergeTrigger,
    states [Idle, NewNhRetry, NewNhResponseAwaited],
    events [
        "new-next-hop", "retry-timeout", "downstream-mapping", "downstream-nak", "destroy",
        "downstream-withdraw"
    ];

    // 2.3.3.12.1
    Idle "new-next-hop" => NewNhRetry: MERGE, UP, "
        > route down2 | upstream new-next-hop
        wait 1s => down2: request #2";
    Idle "retry-timeout" => Idle: MERGE, READY, "> post";
    Idle "downstream-mapping" => Idle: MERGE, READY, "> post";
    Idle "downstream-nak" => Idle: MERGE, READY, "> post";
    Idle "destroy" => Idle: MERGE, READY, "> post";
    Idle "downstream-withdraw" => Idle: MERGE, READY, "> post";

    // 2.3.3.12.2
    NewNhRetry "new-next-hop" => NewNhRetry: MERGE, REROUTED, "
        wait 500ms
        > route down3 | upstream new-next-hop
        wait 1s => down3: request #2";
    NewNhRetry "retry-timeout" => NewNhResponseAwaited: MERGE, REROUTED, "
        > wait 1s => down2: request #2 | downstream add-upstream";
    NewNhRetry "retry-timeout" => Idle: MERGE, REROUTED, "
        route down
        > wait 1s | upstream repair-ended";
    NewNhRetry "retry-timeout" => NewNhRetry: MERGE, UP, "
        route up
        > wait 1s";
    NewNhRetry "downstream-mapping" => NewNhRetry: MERGE, REROUTED, "> post";
    NewNhRetry "downstream-nak" => NewNhRetry: MERGE, REROUTED, "> post";
    NewNhRetry "destroy" => Idle: MERGE, REROUTED, "
        > up: release 16 => 16 cut, 16 freed, down: release 30
        | upstream ldp-release, downstream delete-upstream
        wait 1m";
    NewNhRetry "downstream-withdraw" => NewNhRetry: MERGE, REROUTED, "> post";

    // 2.3.3.12.3
    NewNhResponseAwaited "new-next-hop" => NewNhRetry: MERGE, REPAIRING, "
        > route down3 => down2: abort #2 | upstream new-next-hop, downstream delete-upstream
        wait 1s => down3: request #3";
    NewNhResponseAwaited "retry-timeout" => NewNhResponseAwaited: MERGE, REPAIRING, "> post";
    NewNhResponseAwaited "retry-timeout" => Idle: MERGE, REPAIRING, "
        > wait 29s => 16 cut, up: withdraw 16, down: release 30, down2: abort #2
        | upstream repair-ended, downstream delete-upstream, downstream delete-upstream";
    NewNhResponseAwaited "downstream-mapping" => Idle: MERGE, REPAIRING, "
        > down2: mapping 40 #2 => 16 -> down2 40, down: release 30
        | downstream ldp-mapping, upstream re-cross-connect, downstream add-upstream,
        downstream delete-upstream, upstream downstream-mapping";
    NewNhResponseAwaited "downstream-nak" => NewNhRetry: MERGE, REPAIRING, "
        > down2: no-route #2 | downstream ldp-nak
        wait 1s => down2: request #3";
    NewNhResponseAwaited "destroy" => Idle: MERGE, REPAIRING, "
        > lose up => 16 cut, 16 freed, down: release 30, down2: abort #2
        | upstream upstream-lost, downstream delete-upstream, downstream delete-upstream";
    NewNhResponseAwaited "downstream-withdraw" => NewNhRetry: MERGE, REPAIRING, "
        > post
        down2: no-route #2
        wait 1s => down2: request #3";
}
