//! RFC 3215 2.2.5 and 2.2.6.5.

use super::*;

table! {
    LSP is NonmergeLsp,
    states [Idle, ResponseAwaited, Established, ReleaseAwaited],
    events [
        "ldp-request", "ldp-mapping", "ldp-release", "ldp-withdraw", "ldp-abort", "ldp-nak",
        "upstream-lost", "downstream-lost", "set-up", "destroy", "cross-connect", "new-next-hop"
    ];

    // 2.2.5.1
    Idle "ldp-request" => ResponseAwaited: NON_MERGE, READY, "
        > up: request #7 => down: request #1";
    Idle "ldp-request" => ResponseAwaited: NON_MERGE, INDEPENDENT, READY, "
        > up: request #7 => up: mapping 16 #7, down: request #1";
    Idle "ldp-request" => Established: NON_MERGE, READY, "
        labels.egress = 'label'
        route local
        > up: request #7 => 16 -> local, up: mapping 16 #7";
    Idle "ldp-request" => Idle: NON_MERGE, READY, "
        route none
        > up: request #7 => up: no-route #7";
    Idle "ldp-request" => Idle: NON_MERGE, READY, "> down: request #7 => down: loop-detected #7";
    Idle "ldp-request" => Idle: NON_MERGE, ONE_LABEL, ANSWERED_EARLY, "
        > up2: request #8 => up2: no-label-resources #8";
    Idle "ldp-mapping" => Idle: NON_MERGE, READY, "> post";
    Idle "ldp-release" => Idle: NON_MERGE, READY, "> post";
    Idle "ldp-withdraw" => Idle: NON_MERGE, READY, "> post";
    Idle "ldp-abort" => Idle: NON_MERGE, READY, "> post";
    Idle "ldp-nak" => Idle: NON_MERGE, READY, "> post";
    Idle "upstream-lost" => Idle: NON_MERGE, READY, "> post";
    Idle "downstream-lost" => Idle: NON_MERGE, READY, "> post";
    Idle "set-up" => ResponseAwaited: NON_MERGE, READY, "> want => down: request #1";
    // The registry starts no LSP that has nowhere to go, so this one stands for a peer.
    Idle "set-up" => Idle: NON_MERGE, READY, "
        route up
        > post => up: loop-detected #7";
    Idle "destroy" => Idle: NON_MERGE, READY, "> post";
    Idle "cross-connect" => Idle: NON_MERGE, READY, "> post";
    Idle "new-next-hop" => Idle: NON_MERGE, READY, "> post";

    // 2.2.5.2
    ResponseAwaited "ldp-request" => ResponseAwaited: NON_MERGE, ASKED, "> post";
    ResponseAwaited "ldp-mapping" => Established: NON_MERGE, ASKED, "
        > down: mapping 30 #1 => 16 -> down 30, up: mapping 16 #7";
    ResponseAwaited "ldp-mapping" => Established: NON_MERGE, ANSWERED_EARLY, "
        > down: mapping 30 #1 => 16 -> down 30";
    ResponseAwaited "ldp-mapping" => Established: NON_MERGE, WANTED, "
        > down: mapping 30 #1 => ip -> down 30";
    ResponseAwaited "ldp-mapping" => Idle: NON_MERGE, ONE_LABEL, UP, "
        up2: request #8 => down: request #2
        > down: mapping 31 #2 => up2: no-label-resources #8, down: release 31";
    ResponseAwaited "ldp-mapping" => ReleaseAwaited: NON_MERGE, ANSWERED_EARLY, "
        > down: mapping 30 #1 path=down+me => up: withdraw 16, down: release 30 loop-detected";
    ResponseAwaited "ldp-release" => Idle: NON_MERGE, ANSWERED_EARLY, "
        > up: release 16 => 16 freed, down: abort #1";
    ResponseAwaited "ldp-withdraw" => ResponseAwaited: NON_MERGE, ASKED, "
        down: withdraw 30 => down: release 30
        > post => protocol error";
    ResponseAwaited "ldp-abort" => Idle: NON_MERGE, ASKED, "
        > up: abort #7 => up: label-request-aborted #7, down: abort #1";
    ResponseAwaited "ldp-abort" => ResponseAwaited: NON_MERGE, ANSWERED_EARLY, "> post";
    ResponseAwaited "ldp-nak" => Idle: NON_MERGE, ASKED, "> down: no-route #1 => up: no-route #7";
    ResponseAwaited "ldp-nak" => Idle: NON_MERGE, WANTED, "
        > down: no-route #1 => down: request #2 | lsp set-up";
    ResponseAwaited "ldp-nak" => ReleaseAwaited: NON_MERGE, ANSWERED_EARLY, "
        > down: no-route #1 => up: withdraw 16";
    ResponseAwaited "upstream-lost" => Idle: NON_MERGE, ASKED, "> lose up => down: abort #1";
    ResponseAwaited "upstream-lost" => Idle: NON_MERGE, ANSWERED_EARLY, "
        > lose up => 16 freed, down: abort #1";
    ResponseAwaited "downstream-lost" => Idle: NON_MERGE, ASKED, "> lose down => up: no-route #7";
    ResponseAwaited "downstream-lost" => Idle: NON_MERGE, WANTED, "> lose down";
    ResponseAwaited "downstream-lost" => ReleaseAwaited: NON_MERGE, ANSWERED_EARLY, "
        > lose down => up: withdraw 16 | lsp new-next-hop";
    ResponseAwaited "set-up" => ResponseAwaited: NON_MERGE, ASKED, "> post";
    ResponseAwaited "destroy" => Idle: NON_MERGE, WANTED, "> unwant => down: abort #1";
    ResponseAwaited "destroy" => Idle: NON_MERGE, ASKED, "
        > post => up: no-route #7, down: abort #1";
    ResponseAwaited "destroy" => ReleaseAwaited: NON_MERGE, ANSWERED_EARLY, "
        > post => up: withdraw 16, down: abort #1";
    ResponseAwaited "cross-connect" => ResponseAwaited: NON_MERGE, ASKED, "> post";
    ResponseAwaited "new-next-hop" => ResponseAwaited: NON_MERGE, ASKED | ANSWERED_EARLY, "
        > route down2 => down: abort #1, down2: request #2";
    ResponseAwaited "new-next-hop" => Idle: NON_MERGE, ASKED, "
        > route none => up: no-route #7, down: abort #1";
    ResponseAwaited "new-next-hop" => Established: NON_MERGE, ASKED, "
        > route local => up: mapping null #7, down: abort #1";
    ResponseAwaited "new-next-hop" => ReleaseAwaited: NON_MERGE, ANSWERED_EARLY, "
        > route none => up: withdraw 16, down: abort #1";
    ResponseAwaited "retry-timeout" => ResponseAwaited: NON_MERGE, BACKING_OFF, "
        > wait 15s => down: request #3";

    // 2.2.5.3
    Established "ldp-request" => Established: NON_MERGE, UP, "> post";
    Established "ldp-mapping" => Established: NON_MERGE, UP, "
        > down: mapping 30 hops=2 => up: mapping 16 hops=3";
    Established "ldp-mapping" => Established: NON_MERGE, UP, "
        > down: mapping 31 #1 => 16 -> down 31, down: release 30";
    Established "ldp-mapping" => ReleaseAwaited: NON_MERGE, UP, "
        > down: mapping 30 path=down+me => 16 cut, up: withdraw 16, down: release 30 loop-detected";
    Established "ldp-release" => Idle: NON_MERGE, UP, "
        > up: release 16 => 16 cut, 16 freed, down: release 30";
    Established "ldp-release" => Idle: NON_MERGE, AT_EGRESS, "> up: release 16 => 16 cut, 16 freed";
    Established "ldp-release" => Idle: NON_MERGE, REPAIRING, "
        > up: release 16 => 16 cut, 16 freed, down: release 30, down2: abort #2
        | trigger destroy, lsp destroy";
    Established "ldp-withdraw" => ReleaseAwaited: NON_MERGE, UP, "
        > down: withdraw 30 => 16 cut, up: withdraw 16, down: release 30";
    Established "ldp-withdraw" => ReleaseAwaited: NON_MERGE, REPAIRING, "
        > down: withdraw 30 => 16 cut, up: withdraw 16, down: release 30, down2: abort #2
        | trigger destroy, lsp destroy";
    Established "ldp-withdraw" => ResponseAwaited: NON_MERGE, KEPT, "
        > down: withdraw 30 => 16 cut, down: release 30, down: request #2";
    Established "ldp-withdraw" => Idle: NON_MERGE, IMPOSED, "
        > down: withdraw 30 => ip cut, down: release 30, down: request #2 | lsp set-up";
    Established "ldp-abort" => Established: NON_MERGE, UP, "> post";
    Established "ldp-nak" => Established: NON_MERGE, UP, "> post => protocol error";
    Established "upstream-lost" => Idle: NON_MERGE, UP, "
        > lose up => 16 cut, 16 freed, down: release 30";
    Established "upstream-lost" => Idle: NON_MERGE, AT_EGRESS, "> lose up => 16 cut, 16 freed";
    Established "upstream-lost" => Idle: NON_MERGE, REROUTED, "
        > lose up => 16 cut, 16 freed, down: release 30 | trigger destroy";
    Established "downstream-lost" => ReleaseAwaited: NON_MERGE, UP | KEPT, "
        > lose down => 16 cut, up: withdraw 16 | lsp new-next-hop";
    Established "downstream-lost" => ReleaseAwaited: NON_MERGE, REROUTED, "
        > lose down => 16 cut, up: withdraw 16 | trigger destroy";
    Established "downstream-lost" => Idle: NON_MERGE, IMPOSED, "> lose down => ip cut";
    Established "set-up" => Established: NON_MERGE, UP, "> post";
    Established "destroy" => Idle: NON_MERGE, IMPOSED, "> unwant => ip cut, down: release 30";
    Established "destroy" => Idle: NON_MERGE, REPAIRING, "
        > down2: mapping 40 #2 => 16 -> down2 40, down: release 30
        | lsp ldp-mapping, trigger lsp-up, lsp cross-connect";
    Established "destroy" => ReleaseAwaited: NON_MERGE, UP, "
        > post => 16 cut, up: withdraw 16, down: release 30";
    Established "cross-connect" => Established: NON_MERGE, REPAIRING, "
        > down2: mapping 40 #2 hops=4 => 16 -> down2 40, up: mapping 16 hops=5, down: release 30
        | lsp ldp-mapping, trigger lsp-up, lsp destroy";
    Established "new-next-hop" => Established: NON_MERGE, UP | IMPOSED, "
        > route down2 | trigger new-next-hop";
    Established "new-next-hop" => Established: NON_MERGE, UP, "
        > route local => 16 -> local, down: release 30";
    Established "new-next-hop" => Established: NON_MERGE, UP, "
        > route none | trigger new-next-hop
        wait 2s => 16 cut, up: withdraw 16, down: release 30";
    Established "new-next-hop" => ReleaseAwaited: NON_MERGE, AT_EGRESS, "
        > route none => 16 cut, up: withdraw 16";
    Established "new-next-hop" => Idle: NON_MERGE, IMPOSED, "
        > route none => ip cut, down: release 30";
    Established "repair-ended" => Established: NON_MERGE, REROUTED, "
        route down
        > wait 1s | trigger retry-timeout";
    Established "repair-ended" => ReleaseAwaited: NON_MERGE, REPAIRING, "
        > wait 29s => 16 cut, up: withdraw 16, down: release 30, down2: abort #2
        | trigger retry-timeout, lsp destroy";

    // 2.2.5.4
    ReleaseAwaited "ldp-request" => ReleaseAwaited: NON_MERGE, WITHDRAWN, "> post";
    ReleaseAwaited "ldp-mapping" => ReleaseAwaited: NON_MERGE, WITHDRAWN, "
        > post => down: release 30, protocol error";
    ReleaseAwaited "ldp-release" => Idle: NON_MERGE, WITHDRAWN, "> up: release 16 => 16 freed";
    ReleaseAwaited "ldp-withdraw" => ReleaseAwaited: NON_MERGE, WITHDRAWN, "
        down: withdraw 30 => down: release 30
        > post => protocol error";
    ReleaseAwaited "ldp-abort" => ReleaseAwaited: NON_MERGE, WITHDRAWN, "> post";
    ReleaseAwaited "ldp-nak" => ReleaseAwaited: NON_MERGE, WITHDRAWN, "> post";
    ReleaseAwaited "upstream-lost" => Idle: NON_MERGE, WITHDRAWN, "> lose up => 16 freed";
    ReleaseAwaited "downstream-lost" => ReleaseAwaited: NON_MERGE, WITHDRAWN, "> post";
    ReleaseAwaited "set-up" => ReleaseAwaited: NON_MERGE, WITHDRAWN, "> post";
    ReleaseAwaited "destroy" => ReleaseAwaited: NON_MERGE, WITHDRAWN, "> post";
    ReleaseAwaited "cross-connect" => ReleaseAwaited: NON_MERGE, WITHDRAWN, "> post";
    ReleaseAwaited "new-next-hop" => ReleaseAwaited: NON_MERGE, WITHDRAWN, "> route down2";
}

table! {
    TRIGGER is NonmergeTrigger,
    states [Idle, NewNhRetry, NewNhResponseAwaited],
    events ["new-next-hop", "retry-timeout", "lsp-up", "lsp-nak", "destroy", "lsp-down"];

    // 2.2.6.5.1
    Idle "new-next-hop" => NewNhRetry: NON_MERGE, UP, "
        > route down2 | lsp new-next-hop
        wait 1s => down2: request #2";
    Idle "retry-timeout" => Idle: NON_MERGE, READY, "> post";
    Idle "lsp-up" => Idle: NON_MERGE, READY, "> post";
    Idle "lsp-nak" => Idle: NON_MERGE, READY, "> post";
    Idle "destroy" => Idle: NON_MERGE, READY, "> post";
    Idle "lsp-down" => Idle: NON_MERGE, READY, "> post";

    // 2.2.6.5.2
    NewNhRetry "new-next-hop" => NewNhRetry: NON_MERGE, REROUTED, "
        wait 500ms
        > route down3 | lsp new-next-hop
        wait 1s => down3: request #2";
    NewNhRetry "retry-timeout" => NewNhResponseAwaited: NON_MERGE, REROUTED, "
        > wait 1s => down2: request #2 | lsp set-up";
    NewNhRetry "retry-timeout" => Idle: NON_MERGE, REROUTED, "
        route down
        > wait 1s | lsp repair-ended";
    NewNhRetry "retry-timeout" => NewNhRetry: NON_MERGE, UP, "
        route up
        > wait 1s";
    NewNhRetry "lsp-up" => NewNhRetry: NON_MERGE, REROUTED, "> post";
    NewNhRetry "lsp-nak" => NewNhRetry: NON_MERGE, REROUTED, "> post";
    NewNhRetry "destroy" => Idle: NON_MERGE, REROUTED, "
        > up: release 16 => 16 cut, 16 freed, down: release 30 | lsp ldp-release
        wait 1m";
    NewNhRetry "lsp-down" => NewNhRetry: NON_MERGE, REROUTED, "> post";

    // 2.2.6.5.3
    NewNhResponseAwaited "new-next-hop" => NewNhRetry: NON_MERGE, REPAIRING, "
        > route down3 => down2: abort #2 | lsp new-next-hop, lsp destroy
        wait 1s => down3: request #3";
    NewNhResponseAwaited "retry-timeout" => NewNhResponseAwaited: NON_MERGE, REPAIRING, "> post";
    NewNhResponseAwaited "retry-timeout" => Idle: NON_MERGE, REPAIRING, "
        > wait 29s => 16 cut, up: withdraw 16, down: release 30, down2: abort #2
        | lsp repair-ended, lsp destroy";
    NewNhResponseAwaited "lsp-up" => Idle: NON_MERGE, REPAIRING, "
        > down2: mapping 40 #2 => 16 -> down2 40, down: release 30
        | lsp ldp-mapping, lsp destroy, lsp cross-connect";
    NewNhResponseAwaited "lsp-nak" => NewNhRetry: NON_MERGE, REPAIRING, "
        > down2: no-route #2 | lsp ldp-nak
        wait 1s => down2: request #3";
    NewNhResponseAwaited "destroy" => Idle: NON_MERGE, REPAIRING, "
        > lose up => 16 cut, 16 freed, down: release 30, down2: abort #2
        | lsp upstream-lost, lsp destroy";
    NewNhResponseAwaited "lsp-down" => NewNhRetry: NON_MERGE, REPAIRING, "
        > down2: mapping 40 #2 path=down2+me => down2: release 40 loop-detected | lsp ldp-mapping
        wait 1s => down2: request #3";
}
