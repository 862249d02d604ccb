use asm_runtime::asm;

asm! {
    /// Sells to the first client who accepts, and apologises to a late one.
    #[asm(derive(Hash))]
    pub machine Broker {
        /// Sold to client 0.
        dynamic s0: bool = false;
        /// Sold to client 1.
        dynamic s1: bool = false;
        /// Client 0's answer.
        dynamic a0: Option<bool>;
        /// Client 1's answer.
        dynamic a1: Option<bool>;
        /// The offer to client 0.
        external q0: bool;
        /// The offer to client 1.
        external q1: bool;
        /// The apology.
        external letter(client: u8);

        rule main {
            if !s0 && !s1 && q0 && (no_later(q0, q1[=: a1]) || !q1) { s0 := true; }
            if !s0 && !s1 && q1 && (before(q1, q0[=: a0]) || !q0) { s1 := true; }
            if !s0 && !s1 && !q0 && !q1 {}
            if s0 && a1 == true { issue letter(1); }
            if s1 && a0 == true { issue letter(0); }
            if a0 != undef && a1 != undef { halt := true; }
        }
    }
}
