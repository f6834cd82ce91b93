// Stands in for a file of types, and for a polyfill that nothing here needs.
export {};
