asm_runtime::asm! {
    machine M {
        static limit: u8;
        dynamic x: u8 = 0;
        dynamic stack: Vec<u8> = Vec::new();
        external more: bool;
        rule main {
            while x < 3 { x += 1; }
            let old = x;
            seq {
                old += 1;
                if more && stack.pop().is_some() {}
                while more { x += 1; }
                break;
                for _ in 0..2 { forall _ in 0..2 { continue; } }
                limit = 1;
                let mut count = 0;
                par { count := 1; x = 2; }
            }
        }
    }
}

fn main() {}
