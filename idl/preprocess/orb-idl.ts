const SEQUENCES = Object.entries({
  Any: 'any',
  Boolean: 'boolean',
  Char: 'char',
  WChar: 'wchar',
  Octet: 'octet',
  Short: 'short',
  UShort: 'unsigned short',
  Long: 'long',
  ULong: 'unsigned long',
  LongLong: 'long long',
  ULongLong: 'unsigned long long',
  Float: 'float',
  Double: 'double',
  LongDouble: 'long double',
  String: 'string',
  WString: 'wstring',
});

/** The names under which omniORB and TAO offer parts of the CORBA module. Each stands for the whole built-in file. */
const ORB_FILE_NAMES = new Set([
  'orb.idl',
  'corba.idl',
  'corbaidl.idl',
  'boxes.idl',
  'tao/orb.idl',
  ...SEQUENCES.map(([name]) => `tao/${name}Seq.pidl`),
  ...['orb_types', 'Current', 'Policy', 'Policy_Forward', 'Services', 'Typecode_types'].map(
    (name) => `tao/${name}.pidl`,
  ),
  'tao/AnyTypeCode/AnySeq.pidl',
  'tao/Valuetype/StringValue.pidl',
]);

export function isOrbFileName(name: string): boolean {
  return ORB_FILE_NAMES.has(name);
}

/**
 * What applications take from the CORBA module. TypeCode is absent because the checker knows it without any include.
 * Current is not local, so that files from before local interfaces can still inherit from it.
 */
export const ORB_IDL = `#pragma once
#pragma prefix "omg.org"

module CORBA {
${SEQUENCES.map(([name, element]) => `  typedef sequence<${element}> ${name}Seq;`).join('\n')}

  valuetype StringValue string;
  valuetype WStringValue wstring;

  typedef string Identifier;
  typedef string ScopedName;
  typedef string RepositoryId;
  typedef sequence<RepositoryId> RepositoryIdSeq;
  typedef string VersionSpec;
  typedef string ORBid;
  typedef string ObjectId;
  typedef sequence<ObjectId> ObjectIdList;
  typedef unsigned long Flags;

  enum CompletionStatus { COMPLETED_YES, COMPLETED_NO, COMPLETED_MAYBE };
  enum SetOverrideType { SET_OVERRIDE, ADD_OVERRIDE };
  enum TCKind {
    tk_null, tk_void, tk_short, tk_long, tk_ushort, tk_ulong, tk_float, tk_double, tk_boolean, tk_char, tk_octet,
    tk_any, tk_TypeCode, tk_Principal, tk_objref, tk_struct, tk_union, tk_enum, tk_string, tk_sequence, tk_array,
    tk_alias, tk_except, tk_longlong, tk_ulonglong, tk_longdouble, tk_wchar, tk_wstring, tk_fixed, tk_value,
    tk_value_box, tk_native, tk_abstract_interface, tk_local_interface
  };

  interface IDLType;
  interface InterfaceDef;
  interface OperationDef;
  interface Repository;
  interface Current {};

  typedef unsigned long PolicyType;
  typedef sequence<PolicyType> PolicyTypeSeq;
  interface Policy {
    readonly attribute PolicyType policy_type;
    Policy copy();
    void destroy();
  };
  typedef sequence<Policy> PolicyList;

  typedef short PolicyErrorCode;
  const PolicyErrorCode BAD_POLICY = 0;
  const PolicyErrorCode UNSUPPORTED_POLICY = 1;
  const PolicyErrorCode BAD_POLICY_TYPE = 2;
  const PolicyErrorCode BAD_POLICY_VALUE = 3;
  const PolicyErrorCode UNSUPPORTED_POLICY_VALUE = 4;
  exception PolicyError { PolicyErrorCode reason; };
  exception InvalidPolicies { sequence<unsigned short> indices; };

  interface DomainManager {
    Policy get_domain_policy(in PolicyType policy_type);
  };
  typedef sequence<DomainManager> DomainManagersList;

  typedef unsigned short ServiceType;
  typedef unsigned long ServiceOption;
  typedef unsigned long ServiceDetailType;
  struct ServiceDetail {
    ServiceDetailType service_detail_type;
    sequence<octet> service_detail;
  };
  struct ServiceInformation {
    sequence<ServiceOption> service_options;
    sequence<ServiceDetail> service_details;
  };
};
`;
