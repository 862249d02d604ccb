use asm_runtime::asm;

asm! {
    /// Sends a questionnaire in each step, and then adds up the answers in order.
    pub machine Pollster {
        static n: u32;
        dynamic i: u32 = 0;
        dynamic all_sent: bool = false;
        dynamic sum: u64 = 0;
        dynamic l(person: u32): Option<u64>;
        external q(person: u32): u64;

        rule main {
            if !all_sent && i < n { issue q(i)[=: l(i)]; i := i + 1; }
            if !all_sent && i == n { i := 0; all_sent := true; }
            if all_sent && i < n && l(i) != undef { sum := sum + l(i)?; i := i + 1; }
            if all_sent && i == n { halt := true; }
        }
    }
}
