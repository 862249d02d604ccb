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

asm_runtime::asm! {
    machine Copies {
        dynamic current: Option<(u8, u8)>;
        dynamic lists: Vec<Vec<u8>> = Vec::new();
        process main {
            if let Some(mut job) = current { job.0 += 1; }
            for mut list in lists { list.push(1); }
            if let Some(mut kept) = current { kept.0 += 1; current := kept; }
            for list in &mut lists { list.push(1); }
        }
    }
}
