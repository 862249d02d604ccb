use asm_runtime::asm;

pub const REPLICAS: usize = 5;

asm! {
    /// Writes a value to five replicas, commits at the third acknowledgement, and repairs every
    /// replica that refuses, however late it says so.
    #[asm(no_lost_replies, derive(Hash))]
    pub machine Replicator {
        static value: u64;
        dynamic committed: bool = false;
        /// Whether each replica holds the value; `undef` while it has yet to say.
        dynamic holds(replica: usize in 0..REPLICAS): Option<bool>;
        external write(replica: usize, value: u64): bool;
        external repair(replica: usize, value: u64): bool;

        rule main {
            if committed {
                forall r in 0..REPLICAS {
                    if holds(r) == false {
                        issue repair(r, value)[=: holds(r)];
                        holds(r) := undef;
                    }
                }
                halt := all(0..REPLICAS, |r| holds(r) == true);
            } else if at_least(3, 0..REPLICAS, |r| write(r, value)[=: holds(r)]) {
                committed := true;
            } else {
                halt := true;
            }
        }
    }
}
