//! What the compiler has found out about a program, so that the runtime can leave out code.

use crate::contract::process::Symbols;

/// The facts by which the runtime specialises itself to a program.
pub struct Flags {
    /// How many branches of `main` are worth a loop of their own. There are at most 8.
    pub branches: u8,
    /// Whether the program is query-free and has a loop that can write to a second table.
    pub writes_rows: bool,
    /// Whether the program implements `evaluate_in_place`.
    pub defers: bool,
    /// Whether a `seq` holds a choice. A survey cannot try the candidates of such a choice, so it may
    /// report that the machine can move though no candidate does anything.
    pub chooses_in_sequence: bool,
    /// The variables that the choices bind.
    pub chosen: &'static [&'static str],

    /// How many loops hold queries, and can have their progress kept.
    pub loops: usize,
    /// Whether one query can collect several reply locations.
    pub shares_queries: bool,
    /// Whether a timing guard looks at the time of a connective or a quorum.
    pub times_guards: bool,
    pub has_timers: bool,
    pub has_clocks: bool,

    /// Whether the program has both processes and invariants.
    pub has_invariants: bool,
    pub has_rule_main: bool,
    pub has_process_main: bool,
    /// Whether some process can pause.
    pub pauses: bool,
    /// Whether some pause has several arms, or an arm that is a call.
    pub selects: bool,
    /// Whether some `select` has an `async` arm.
    pub has_blocks: bool,
    pub has_joins: bool,
    /// Whether some event has a result.
    pub has_calls: bool,
    /// The point at which `process main` ends, if it has a result.
    pub end_of_main: Option<usize>,
    /// Whether something starts a process, by `spawn` or by a call in a `select`.
    pub spawns: bool,
    /// The symbols that the `until` conditions read.
    pub watched: Symbols,
    /// Those of them that `rule main` can change.
    pub ruled: Symbols,
}

impl Flags {
    /// The flags of a program that has only a plain rule `main`.
    pub const PLAIN: Self = Self {
        branches: 0,
        writes_rows: false,
        defers: false,
        chooses_in_sequence: false,
        chosen: &[],
        loops: 0,
        shares_queries: false,
        times_guards: false,
        has_timers: false,
        has_clocks: false,
        has_invariants: false,
        has_rule_main: true,
        has_process_main: false,
        pauses: false,
        selects: false,
        has_blocks: false,
        has_joins: false,
        has_calls: false,
        end_of_main: None,
        spawns: false,
        watched: 0,
        ruled: 0,
    };

    /// Whether one process can stand at several pauses.
    pub(crate) const fn nests(&self) -> bool {
        self.has_blocks || self.has_joins
    }
}
