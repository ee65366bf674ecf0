//! Results for people: terminal tables, CSV and HTML.
