#![deny(deprecated)]

asm_runtime::asm! {
    machine M {
        dynamic x: u8 = 0;
        dynamic price: Option<u8>;
        external fetch: u8;
        external timeout;
        derived first(a: u8): bool = before(a, timeout) || after(a, 0);
        rule main {
            if before(x, 3) || first(fetch) {}
            if before(timeout, fetch[=: price]) {
                x := price.unwrap_or(0);
            } else {
                x := price?;
            }
            x := price?;
        }
    }
}

fn main() {}
