use std::time::Duration;

use asm_runtime::asm;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Hash, Serialize, Deserialize)]
pub enum Phase {
    Charging,
    Paid,
    Declined,
    TimedOut,
    Refunding,
    Refunded,
}

asm! {
    /// Charges a card. If the charge times out and then succeeds after all, it is refunded.
    #[asm(service, snapshot, no_lost_replies, derive(Hash))]
    pub machine Payment {
        static cents: u64;
        dynamic phase: Phase = Phase::Charging;
        dynamic charged: Option<bool>;
        dynamic refunded: Option<()>;
        external charge(cents: u64): bool;
        external refund(cents: u64);
        timer timeout = Duration::from_millis(200);

        rule end(outcome: Phase) {
            phase := outcome;
            halt := true;
        }

        rule main {
            let accepted = charge(cents)[=: charged];
            match phase {
                Phase::Charging if before(timeout, accepted) => { phase := Phase::TimedOut; }
                Phase::Charging if accepted => { end(Phase::Paid); }
                Phase::Charging => { end(Phase::Declined); }
                Phase::TimedOut if charged == true => {
                    issue refund(cents)[=: refunded];
                    phase := Phase::Refunding;
                }
                Phase::TimedOut if charged == false => { end(Phase::Declined); }
                Phase::Refunding if refunded != undef => { end(Phase::Refunded); }
                _ => {}
            }
        }
    }
}
