//! The path as router namespaces with tbf and netem.
