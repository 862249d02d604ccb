use asm_runtime::asm;

#[derive(Clone, Copy, Debug, PartialEq, Hash)]
pub enum Phase {
    Working,
    Prepared,
    Committed,
    Aborted,
}

/// What a resource manager, or the transaction manager about it, can do next.
#[derive(Clone, Copy)]
enum Move {
    Prepare,
    GiveUp,
    Report,
    Commit,
    Abort,
}

const MOVES: [Move; 5] = [Move::Prepare, Move::GiveUp, Move::Report, Move::Commit, Move::Abort];

asm! {
    /// After Gray and Lamport, "Consensus on Transaction Commit". A message stays once it is sent.
    #[asm(derive(Hash))]
    pub machine Transaction {
        static managers: usize;
        dynamic phase(manager: usize in 0..managers): Phase = Phase::Working;
        dynamic sent_prepared(manager: usize in 0..managers): bool = false;
        dynamic known_prepared(manager: usize in 0..managers): bool = false;
        /// Whether the transaction manager has sent `commit` or `abort`.
        dynamic commits: Option<bool>;

        invariant consistent: !(any(0..managers, |m| phase(m) == Phase::Committed)
            && any(0..managers, |m| phase(m) == Phase::Aborted));

        rule decide {
            choose commit in [true, false] if !commit || all(0..managers, |m| known_prepared(m)) {
                commits := commit;
            }
        }

        rule act(m: usize) {
            choose next in MOVES {
                match next {
                    Move::Prepare if phase(m) == Phase::Working => {
                        phase(m) := Phase::Prepared;
                        sent_prepared(m) := true;
                    }
                    Move::GiveUp if phase(m) == Phase::Working => phase(m) := Phase::Aborted,
                    Move::Report if commits == undef && sent_prepared(m) => known_prepared(m) := true,
                    Move::Commit if commits == true => phase(m) := Phase::Committed,
                    Move::Abort if commits == false => phase(m) := Phase::Aborted,
                    _ => {}
                }
            }
        }

        rule main {
            choose agent in 0..=managers {
                if agent < managers { act(agent); } else if commits == undef { decide; }
            }
        }
    }
}
