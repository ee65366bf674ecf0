//! Many runs: scheduling, storing and sharing them out.
