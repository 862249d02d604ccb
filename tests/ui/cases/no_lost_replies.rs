asm_runtime::asm! {
    #[asm(no_lost_replies)]
    machine M {
        dynamic x: u8 = 0;
        dynamic r: Option<u8>;
        external a: u8;
        external timeout;
        rule main {
            x := a;
            if before(timeout, a[=: r]) {}
            if before(timeout, a) {}
            issue a;
        }
    }
}

fn main() {}
