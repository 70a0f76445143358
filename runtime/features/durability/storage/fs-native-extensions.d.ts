declare module 'fs-native-extensions' {
  const extensions: {
    /** Takes an exclusive lock on the open file, until the file is closed. False if the file is already locked. */
    tryLock(fd: number): boolean;
  };
  export default extensions;
}
