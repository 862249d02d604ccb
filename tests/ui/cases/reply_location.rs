asm_runtime::asm! {
    machine M {
        static fixed: Option<u8>;
        dynamic plain: u8 = 0;
        dynamic l(k: u8): Option<u8>;
        external a: u8;
        rule main {
            issue a[=: fixed];
            issue a[=: plain];
            issue a[=: l(a + 1)];
            plain := (a + 1)[=: l(0)];
        }
    }
}

fn main() {}
