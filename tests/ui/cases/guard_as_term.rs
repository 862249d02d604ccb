asm_runtime::asm! {
    machine M {
        dynamic flag: bool = false;
        external p: bool;
        external q: bool;
        rule main {
            flag := p && q;
            flag := before(p, q);
            if any(0..2, |_| p) == flag {}
        }
    }
}

fn main() {}
