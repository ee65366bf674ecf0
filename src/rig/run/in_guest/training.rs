//! The runs from which a kernel's build learns which of its code is busy.

use anyhow::Result;

use crate::rig::link::Options;
use crate::rig::virtual_kernel::Image;
use crate::scenario::Document;

const LINE: &str = "warmup = '1s'\nduration = '5s'\nforward.rate = '100Mbit'";
const TYPICAL: [&str; 3] = [
    "flow = { cc = 'cubic', rtt = '40ms' }",
    "flow = { cc = 'bbr', rtt = '40ms' }",
    "forward.loss = '0.5%'
    tcp.profile = 'stock'
    flow = [{ cc = 'bbr', rtt = '40ms' }, { cc = 'cubic', rtt = '20ms' }]",
];

pub fn train(image: &Image) -> Result<()> {
    let made = TYPICAL.iter().try_for_each(|rest| {
        let scenario = Document::parse("the training", &format!("{LINE}\n{rest}"))?.scenario()?;
        super::measure(image, &scenario, &Options::default(), &mut |_| {}).map(drop)
    });
    // The finished kernel will take this one's place.
    super::end_idle_guests();
    made
}
