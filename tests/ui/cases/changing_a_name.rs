#[derive(Clone, Debug, PartialEq)]
struct Pair(u8, u8);

impl Pair {
    fn transpose(&mut self) {}
}

asm_runtime::asm! {
    machine Assigns {
        dynamic x: u32 = 0;
        rule set(n: u32) { x := { n |= 1; n }; }
        rule main {
            let total = 0;
            let mut other = 0;
            x := { for i in 1..4 { total += i; } total + other };
            x := std::mem::replace(&mut total, 1);
            x := { x += 1; x };
            set(5);
        }
    }
}

asm_runtime::asm! {
    machine Calls {
        dynamic pair: Pair = Pair(1, 2);
        dynamic list: Vec<u8> = Vec::new();
        dynamic x: u8 = 0;
        rule main {
            let items = list.iter();
            pair := { pair.transpose(); pair };
            x := { items.next(); *items.next()? };
        }
    }
}

fn main() {}
